//! Where each CPU enters Rust.

use pageclock_kernel_abi::layout::INIT;
use pageclock_kernel_abi::protocol::Image;

use crate::memory::cache;
use crate::message::interrupt;
use crate::task::Task;
use crate::thread::{self, Priority};
use crate::{machine, syscall};

machine::entry!(start);

fn start(cpu: usize) -> ! {
    if cpu == 0 {
        thread::spawn(Priority::Ordinary, |_| cache::run_daemon(), 0);
        let init = Task::get(INIT).spawn(None, Image::Init, &[], syscall::run);
        init.expect("the first task starts");
    }
    thread::run(interrupt::handle)
}
