//! Many users at once, in the shape of TPC-C and TPC-H: their tables, mixes and skew, on pages of
//! 8 KiB. These are models of page use, and no measure of either benchmark.

use std::collections::VecDeque;
use std::iter::from_fn;

use fastrand::Rng;

use super::{Access, Accesses, Settings};

const KEYS_PER_INDEX_PAGE: u64 = 400;

/// A table's pages, followed by its index's root, branches and leaves.
#[derive(Clone, Copy)]
struct Table {
    first: u64,
    rows: u64,
    rows_per_page: u64,
}

impl Table {
    /// Lays tables of (rows, rows per page) out one after another.
    fn lay_out<const N: usize>(shapes: [(u64, u64); N]) -> [Self; N] {
        let mut first = 0;
        shapes.map(|(rows, rows_per_page)| {
            let table = Self { first, rows, rows_per_page };
            first = table.index_path(rows - 1)[2] + 1;
            table
        })
    }

    fn pages(self) -> u64 {
        self.rows.div_ceil(self.rows_per_page)
    }

    fn index_path(self, row: u64) -> [u64; 3] {
        let (root, leaf) = (self.first + self.pages(), row / KEYS_PER_INDEX_PAGE);
        let branches = self.rows.div_ceil(KEYS_PER_INDEX_PAGE.pow(2));
        [root, root + 1 + leaf / KEYS_PER_INDEX_PAGE, root + 1 + branches + leaf]
    }
}

/// The requests that one user has yet to make.
#[derive(Clone, Default)]
struct Plan(VecDeque<Access>);

impl Plan {
    /// Finds a row through the index. Rows wrap around, so that a growing table reuses its space.
    fn select(&mut self, table: Table, row: u64) -> u64 {
        let row = row % table.rows;
        let page = table.first + row / table.rows_per_page;
        let path = table.index_path(row).into_iter().chain([page]);
        self.0.extend(path.map(|page| Access::new(page, false)));
        page
    }

    fn update(&mut self, table: Table, row: u64) {
        let page = self.select(table, row);
        self.0.push_back(Access::new(page, true));
    }

    /// Reads a table through, and calls `join` after each page.
    fn scan(&mut self, table: Table, mut join: impl FnMut(&mut Self)) {
        for page in 0..table.pages() {
            self.0.push_back(Access::new(table.first + page, false));
            join(self);
        }
    }
}

/// Users take turns at random. `plan` gives one who is idle the next piece of work.
fn interleave(
    users: usize,
    mut rng: Rng,
    mut plan: impl FnMut(u64, &mut Plan, &mut Rng) + 'static,
) -> Accesses {
    let mut plans = vec![Plan::default(); users];
    Box::new(from_fn(move || {
        let user = rng.u64(..users as u64);
        let pending = &mut plans[user as usize];
        if pending.0.is_empty() {
            plan(user, pending, &mut rng);
        }
        pending.0.pop_front()
    }))
}

/// TPC-C's skewed choice of one row in `rows`.
fn non_uniform(mask: u64, rows: u64, rng: &mut Rng) -> u64 {
    (rng.u64(..=mask) | rng.u64(..rows)) % rows
}

/// The five transactions, on ten warehouses.
pub fn orders(settings: Settings, rng: Rng) -> Accesses {
    const WAREHOUSES: u64 = 10;
    const DISTRICTS: u64 = 10 * WAREHOUSES;
    const CUSTOMERS: u64 = 3000;
    const ITEMS: u64 = 100_000;
    const LINES: u64 = 10;
    let [warehouses, districts, customers, items, stock, orders, lines, history] =
        Table::lay_out([
            (WAREHOUSES, 80),
            (DISTRICTS, 80),
            (DISTRICTS * CUSTOMERS, 12),
            (ITEMS, 90),
            (WAREHOUSES * ITEMS, 25),
            (DISTRICTS * CUSTOMERS, 250),
            (DISTRICTS * CUSTOMERS * LINES, 120),
            (DISTRICTS * CUSTOMERS, 150),
        ]);
    // Each district's orders lie together, and 900 of them await delivery.
    let (mut placed, mut delivered) = ([900; DISTRICTS as usize], [0; DISTRICTS as usize]);
    let mut payments = 0;
    interleave(settings.users, rng, move |user, plan, rng| {
        let warehouse = user % WAREHOUSES;
        let district = warehouse * 10 + rng.u64(..10);
        let customer = district * CUSTOMERS + non_uniform(1023, CUSTOMERS, rng);
        let newest = district * CUSTOMERS + placed[district as usize];
        match rng.u32(..100) {
            // New order
            0..45 => {
                plan.select(warehouses, warehouse);
                plan.update(districts, district);
                plan.select(customers, customer);
                plan.update(orders, newest);
                for line in 0..LINES {
                    let item = non_uniform(8191, ITEMS, rng);
                    plan.select(items, item);
                    plan.update(stock, warehouse * ITEMS + item);
                    plan.update(lines, newest * LINES + line);
                }
                placed[district as usize] += 1;
            }
            // Payment
            45..88 => {
                plan.update(warehouses, warehouse);
                plan.update(districts, district);
                plan.update(customers, customer);
                plan.update(history, payments);
                payments += 1;
            }
            // Order status
            88..92 => {
                plan.select(customers, customer);
                plan.select(orders, customer);
                plan.select(lines, customer * LINES);
            }
            // Delivery
            92..96 => {
                for district in warehouse * 10..(warehouse + 1) * 10 {
                    let oldest = district * CUSTOMERS + delivered[district as usize];
                    plan.update(orders, oldest);
                    plan.update(lines, oldest * LINES);
                    plan.update(customers, district * CUSTOMERS + rng.u64(..CUSTOMERS));
                    delivered[district as usize] += 1;
                }
            }
            // Stock level
            _ => {
                plan.select(districts, district);
                for order in newest - 20..newest {
                    plan.select(lines, order * LINES);
                    for _ in 0..LINES {
                        plan.select(stock, warehouse * ITEMS + non_uniform(8191, ITEMS, rng));
                    }
                }
            }
        }
    })
}

/// Query streams at scale factor 0.1. Every third user refreshes the tables instead.
pub fn queries(settings: Settings, rng: Rng) -> Accesses {
    let [lines, orders, supplies, parts, customers, suppliers] = Table::lay_out([
        (600_000, 55),
        (150_000, 60),
        (80_000, 45),
        (20_000, 50),
        (15_000, 42),
        (1000, 45),
    ]);
    // The tables that a query scans, and those that it probes for each page scanned.
    let shapes = [
        (vec![lines], vec![]),
        (vec![parts, lines], vec![]),
        (vec![customers, orders, lines], vec![]),
        (vec![orders], vec![lines, customers]),
        (vec![lines], vec![suppliers]),
        (vec![parts], vec![supplies, suppliers, lines]),
        (vec![supplies], vec![parts, suppliers]),
        (vec![customers], vec![orders]),
    ];
    let mut refreshed = 0;
    interleave(settings.users, rng, move |user, plan, rng| {
        if user % 3 == 2 {
            plan.update(orders, refreshed);
            (0..4).for_each(|line| plan.update(lines, refreshed * 4 + line));
            refreshed += 1;
            return;
        }
        let (scanned, probed) = &shapes[rng.u32(..shapes.len() as u32) as usize];
        for &table in scanned {
            plan.scan(table, |plan| {
                for &inner in probed {
                    plan.select(inner, rng.u64(..inner.rows));
                }
            });
        }
    })
}
