//! A thread's life: ring 3, a trap, and ring 3 again. The crate of system calls describes each.

mod cache;
mod mappings;
mod messages;
mod out_of_memory;
mod refusal;
mod supervision;

use pageclock_kernel_abi::calls::{Call, FAILED, Label};
use pageclock_kernel_abi::layout::{Role, THREADS_PER_TASK};
use pageclock_kernel_abi::mailbox::Text;
use pageclock_kernel_abi::text;

use crate::machine::interrupt::Interrupt;
use crate::machine::user::{Trap, User};
use crate::message::interrupt;
use crate::task::{Ending, Task, Thread};
use crate::thread::{self, Priority};
use refusal::{Outcome, Refusal, below};

/// The body of every thread that has a task.
pub fn run(word: usize) {
    let (this, mut user) = Thread::attach(word);
    let (task, mut ticks_in_a_row) = (this.task, 0);
    while this.may_run() {
        // A server that has been given requests starts them before the process goes on.
        if !thread::share_work()
            && task.role() == Role::Process
            && thread::is_waiting(Priority::Urgent)
        {
            thread::yield_cpu();
            continue;
        }
        let trap = user.run(&task.memory.space);
        ticks_in_a_row = match trap {
            Trap::Interrupt(interrupt) => ticks_in_a_row + u64::from(interrupt == Interrupt::Timer),
            _ => 0,
        };
        match trap {
            Trap::SystemCall { number, arguments } => {
                match dispatch(&this, &user, number, arguments) {
                    Ok(result) => user.set_result(result),
                    Err(Refusal::Failed(reason)) => {
                        this.mailbox.set_text(reason);
                        user.set_result(FAILED);
                    }
                    Err(Refusal::Fatal(cause)) => kill(task, cause),
                }
            }
            Trap::PageFault { address, access } => {
                cache::fault(task, address, access).unwrap_or_else(|cause| kill(task, cause));
            }
            Trap::Exception { vector, address } => {
                kill(task, text!("exception {vector} at {address:#x}"));
            }
            Trap::Interrupt(interrupt) => {
                interrupt::handle(interrupt);
                if is_preempted(task.role(), interrupt, ticks_in_a_row) {
                    thread::yield_cpu();
                }
            }
        }
    }
    this.detach();
}

/// A server or a supervisor is preempted only after a whole tick with no call.
fn is_preempted(role: Role, interrupt: Interrupt, ticks_in_a_row: u64) -> bool {
    match role {
        Role::Process => interrupt == Interrupt::Timer,
        Role::DiskServer(_) | Role::Supervisor => ticks_in_a_row > 1,
    }
}

fn kill(task: &Task, cause: Text) {
    task.end(Ending { label: Label::Died, status: 0, cause });
}

#[inline(never)]
fn fork(task: &Task, user: &User) -> Outcome {
    let mut registers = user.clone();
    registers.set_result(0);
    task.fork(registers, run)?;
    Ok(1)
}

fn dispatch(this: &Thread, user: &User, number: u64, arguments: [u64; 3]) -> Outcome {
    let [first, second, _] = arguments;
    let (task, mailbox) = (this.task, this.mailbox);
    let Some(call) = Call::from_word(number) else {
        return Err(Refusal::Fatal(text!("there is no system call {number}")));
    };
    if !call.is_open_to(task.role()) {
        return Err(Refusal::Fatal(text!("it has no right to call {call:?}")));
    }
    match call {
        Call::Exit => {
            task.end(Ending { label: Label::Exited, status: first, cause: Text::new() });
            Ok(0)
        }
        Call::Abort => Err(Refusal::Fatal(mailbox.text())),
        Call::Wait => {
            this.wait(first);
            Ok(0)
        }
        Call::StartThread => {
            let started = task.start_thread(below(THREADS_PER_TASK, first, "thread")?, run);
            Ok(started.map(|()| 0).ok_or_else(|| text!("cannot start thread {first}"))?)
        }

        Call::Send => messages::send(this),
        Call::Receive => messages::receive(this, first),
        Call::Reply => messages::reply(this),
        Call::DescribeDevice => messages::describe_device(this),
        Call::Announce => messages::announce(this, arguments),
        Call::Exchange => messages::exchange(this),

        Call::MapDisk | Call::MapPrivate | Call::MapAnonymous => {
            mappings::map(&task.memory, call, first)
        }
        Call::Unmap => Ok(task.memory.unmap(first as usize).map(|()| 0)?),
        Call::Protect | Call::FaultAround | Call::Lock | Call::Unlock => {
            mappings::change(&task.memory, call, arguments)
        }
        Call::Fork => fork(task, user),
        Call::Join => {
            let joined = task.join(first, || task.is_dying());
            Ok(joined.map(u64::from).ok_or_else(|| text!("it has no child"))?)
        }
        Call::Read | Call::Write => cache::copy(task, call, arguments),
        Call::Sync => cache::sync(),
        Call::TakeRequests => Ok(cache::take_requests(first)),
        Call::Configure => cache::configure(mailbox),
        Call::Count => cache::count(mailbox),
        Call::DescribeCache => cache::describe(mailbox),
        Call::DescribeFrames => cache::describe_frames(mailbox, first as usize),

        Call::Spawn => supervision::spawn(this, first, second, run),
        Call::Kill => supervision::kill(first),
        Call::Suspend => supervision::suspend(first, second != 0),
        Call::Clock => supervision::clock(first),
        Call::Print => supervision::print(mailbox),
        Call::ReadKey => supervision::read_key(),
        Call::PowerOff => supervision::power_off(first != 0),
    }
}
