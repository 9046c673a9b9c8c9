//! The calls with which `init` and the shell run the machine.

use pageclock_kernel_abi::calls::Label;
use pageclock_kernel_abi::layout::TASKS;
use pageclock_kernel_abi::mailbox::{Mailbox, Text, WORDS};
use pageclock_kernel_abi::protocol::{EXIT_DONE, EXIT_PANIC, Image};
use pageclock_kernel_abi::text;

use super::refusal::{Outcome, Refusal, below};
use crate::machine::{console, cpu};
use crate::memory;
use crate::task::{Body, Ending, Task, Thread};

fn task(number: u64) -> Outcome<&'static Task> {
    below(TASKS, number, "task").map(Task::get)
}

pub fn spawn(this: &Thread, number: u64, image: u64, body: Body) -> Outcome {
    let image = Image::from_word(image)
        .ok_or_else(|| Refusal::Fatal(text!("there is no image {image}")))?;
    let arguments: [u64; WORDS] = this.mailbox.words();
    task(number)?.spawn(Some(this.task.number), image, &arguments, body)?;
    Ok(0)
}

pub fn kill(number: u64) -> Outcome {
    let ending = Ending { label: Label::Killed, status: 0, cause: text!("it was killed") };
    task(number)?.end(ending).ok_or_else(|| text!("task {number} is not running"))?;
    Ok(0)
}

pub fn suspend(number: u64, is_suspended: bool) -> Outcome {
    task(number)?.set_suspended(is_suspended);
    Ok(0)
}

pub fn clock(number: u64) -> Outcome {
    below(TASKS, number, "task").map(memory::clock::requests)
}

pub fn print(mailbox: &Mailbox) -> Outcome {
    console::write(mailbox.bytes());
    Ok(0)
}

pub fn read_key() -> Outcome {
    console::read().map(u64::from).ok_or(Refusal::Failed(Text::new()))
}

pub fn power_off(has_failed: bool) -> ! {
    cpu::power_off(if has_failed { EXIT_PANIC } else { EXIT_DONE })
}
