//! Several processes and CPUs.

use elf::ElfBytes;
use elf::endian::LittleEndian;
use elf::symbol::Symbol;
use pageclock_kernel_abi::protocol::split_archive;

use super::machines::on_machine;
use super::*;

/// Four processes share 32 pages through 16 frames. Each goes round a few pages for long, so that its
/// TLB holds them, and it is writing there, while another CPU takes one away.
fn shared_counters() -> Bench {
    let mut rng = fastrand::Rng::with_seed(3);
    let stays = (0..20).flat_map(|_| rng.choose_multiple(0..32, 8).repeat(1500));
    Bench::new(32, stays.map(|page| (page, true)).collect())
}

fn count_together(runs: usize) {
    let bench = shared_counters();
    let (expected, _) = bench.expect(4);
    for policy in CORE_POLICIES {
        for cpus in [2, 4] {
            for run in 0..runs {
                bench.reset();
                row(bench.command(&format!(
                    "--policy {policy} --cpus {cpus} --processes 4 --frames 16"
                )));
                assert_eq!(
                    bench.wrong_pages(&expected),
                    NO_PAGES,
                    "{policy} on {cpus} CPUs, run {run}"
                );
            }
        }
    }
}

#[test]
fn processes_on_several_cpus_lose_no_increment() {
    count_together(1);
}

#[test]
#[ignore = "takes minutes: tests/run soak"]
fn processes_on_several_cpus_lose_no_increment_twenty_times_in_a_row() {
    count_together(20);
}

/// The kernel's ELF file, in which the function whose mangled name holds `symbol` returns at once.
fn kernel_without(symbol: &str) -> Vec<u8> {
    const RET: u8 = 0xc3;
    let (file, _) = split_archive(include_bytes!(concat!(env!("OUT_DIR"), "/system.img"))).unwrap();
    let elf = ElfBytes::<LittleEndian>::minimal_parse(file).unwrap();
    let (symbols, names) = elf.symbol_table().unwrap().unwrap();
    let is_it = |entry: &Symbol| names.get(entry.st_name as usize).unwrap().contains(symbol);
    let function = symbols.iter().find(is_it).expect("the function is not inlined");
    let section = elf.section_headers().unwrap().get(function.st_shndx.into()).unwrap();
    let mut file = file.to_vec();
    file[(function.st_value - section.sh_addr + section.sh_offset) as usize] = RET;
    file
}

#[test]
fn without_the_shootdown_increments_are_lost() {
    let bench = shared_counters();
    fs::write(bench.folder.path().join("kernel"), kernel_without("3tlb10shoot_down")).unwrap();
    let (expected, _) = bench.expect(4);
    for cpus in [2, 4] {
        let is_corrupted = |_| {
            bench.reset();
            let arguments = format!("--cpus {cpus} --processes 4 --frames 16");
            row(on_machine(&bench, &arguments, "", r#"-kernel "${0%/*}/kernel""#));
            !bench.wrong_pages(&expected).is_empty()
        };
        assert!((0..40).any(is_corrupted), "{cpus} CPUs");
    }
}

#[test]
fn a_process_that_never_faults_is_preempted() {
    // One after the other, the second process would read the first one's finished count throughout.
    const HALF: usize = 600_000;
    let bench = Bench::new(1, (0..2 * HALF).map(|step| (0, step >= HALF)).collect());
    let row = row(bench.command("--processes 2 --icount"));
    assert_ne!(row["checksum"], format!("{:016x}", bench.expect(2).1));
    assert_eq!(bench.wrong_pages(&bench.expect(2).0), NO_PAGES);
}

#[test]
fn sixteen_processes_share_two_frames() {
    let bench = Bench::random(8, 100, 1.0);
    row(bench.command("--cpus 2 --processes 16 --frames 2"));
    assert_eq!(bench.wrong_pages(&bench.expect(16).0), NO_PAGES);
}

#[test]
fn reads_writes_and_mappings_are_coherent() {
    let bench = Bench::new(48, vec![(0, false)]);
    row(bench.command("--program coherence --cpus 2 --processes 3 --frames 8"));
    let mut expected = bench.fresh.clone();
    for page in 0..48 {
        (0..3).for_each(|process| add(&mut expected, page * PAGE + 8 * process, 2));
    }
    assert_eq!(bench.wrong_pages(&expected), NO_PAGES);
}

#[test]
fn each_process_keeps_its_own_anonymous_memory() {
    let row = row(boot("--program anonymous --cpus 2 --processes 3 --frames 32 --read-ahead"));
    assert_eq!(count(&row, "requests"), 3 * 2 * 128);
}

#[test]
fn load_control_at_least_halves_the_faults_of_working_sets_that_do_not_fit() {
    let run = |extra: &str| {
        let common = "--policy wsclock:tau=1000 --frames 128 --processes 4 --separate";
        row(boot(&format!("{common} --trace uniform:requests=3000:pages=80 {extra}")))
    };
    let (without, with) = (run(""), run("--load-control"));
    assert_eq!((count(&without, "requests"), count(&with, "requests")), (12_000, 12_000));
    assert!(
        2 * count(&with, "major_faults") <= count(&without, "major_faults"),
        "{with} against {without}"
    );
}
