//! The examples with which each `--help` ends.

pub const ALL: &str = "\
Examples:
  # Watch a kernel page from a disk
  pageclock boot

  # Count hits on your trace
  pageclock replay disk.trace --policy lru,clock,min --frames 1000

  # Find the best policy for it
  pageclock compare disk.trace";

pub const BOOT: &str = "\
Examples:
  # The demo: six policies on one workload
  pageclock boot

  # One policy on your trace and disk image
  pageclock boot --policy eclock --frames 256 --trace pages.txt --disk disk.img";

pub const COST: &str = "\
Examples:
  # Three policies on your workload, on one thread and on four
  pageclock cost --trace disk.trace --policy clock,eclock,adaptive --frames 64MiB --threads 1,4

  # The same over a disk that takes 100 µs
  pageclock cost --trace disk.trace --policy clock,eclock,adaptive --frames 64MiB --latency 100

  # In guest instructions, inside the kernel
  pageclock cost --kernel --policy clock --frames 256";

pub const REPLAY: &str = "\
Examples:
  # Three policies at two sizes
  pageclock replay disk.trace --policy lru,clock,min --frames 1000,5%

  # How much memory does each need for nine hits in ten?
  pageclock replay disk.trace --policy lru,adaptive --hit-ratio 90

  # A textbook exercise, step by step
  echo 7 0 1 2 0 3 0 4 | pageclock replay - --policy fifo,opt --frames 3 --steps

  # A table whose columns have other names
  pageclock replay io.csv --offset-column where --size-column how_much";

pub const POLICIES: &str = "\
Examples:
  # All of them
  pageclock policies

  # One, with its parameters
  pageclock policies elru";

pub const GENERATE: &str = "\
Examples:
  # List the workloads
  pageclock generate

  # Skewed requests, a fifth of them writes
  pageclock generate zipf --pages 5000 --requests 100000 --writes 0.2 --output zipf.txt";

pub const COMPARE: &str = "\
Examples:
  # Every policy, with plots
  pageclock compare disk.trace --html disk.html

  # A few, at the size that you can afford
  pageclock compare monday.trace tuesday.trace --policy clock,arc,adaptive --frames 64MiB";

pub const STUDY: &str = "\
Examples:
  # The ELRU thesis, with plots
  pageclock study elru --html elru.html

  # The CLOCK-Pro comparison, on its own traces
  pageclock study clock-pro --traces lirs-traces";
