//! The calls for messages and devices. None names a port or a device: a task has only its own.

use core::sync::atomic::Ordering::Relaxed;

use pageclock_kernel_abi::calls::{Device, Message};
use pageclock_kernel_abi::layout::Role;
use pageclock_kernel_abi::requests::{HAS_FAILED, HAS_INTERRUPTED, MAY_POLL};
use pageclock_kernel_abi::text;

use super::refusal::{Outcome, Refusal};
use crate::machine::pci;
use crate::memory::disks::{self, Description};
use crate::memory::meter;
use crate::message::interrupt;
use crate::message::port::Port;
use crate::message::requests::{DiskError, Requests};
use crate::task::Thread;
use crate::thread;

/// The thread's message, signed with its task's number.
fn outgoing(this: &Thread) -> Outcome<Message> {
    let message = this.mailbox.message();
    let message = message.ok_or_else(|| Refusal::Fatal(text!("its message has no such label")))?;
    Ok(Message { sender: this.task.number as u64, ..message })
}

pub fn send(this: &Thread) -> Outcome {
    let (message, mailbox) = (outgoing(this)?, this.mailbox);
    let parent = this.task.parent().ok_or_else(|| text!("it has no parent"))?;
    mailbox.set_message(Port::of(parent).send(message, mailbox));
    Ok(0)
}

pub fn receive(this: &Thread, ticks: u64) -> Outcome {
    let port = Port::of(this.task.number);
    if this.number != 0 {
        return Err(Refusal::Fatal(text!("only its first thread may receive")));
    } else if port.owes_reply() {
        return Err(Refusal::Fatal(text!("it has not answered its last message")));
    }
    Ok(port.receive(this.mailbox, ticks, || this.task.is_dying()).into())
}

pub fn reply(this: &Thread) -> Outcome {
    let replied = Port::of(this.task.number).reply(outgoing(this)?);
    replied.map(|()| 0).ok_or_else(|| Refusal::Fatal(text!("it has no message to answer")))
}

fn own_disk(this: &Thread) -> Outcome<usize> {
    match this.task.role() {
        Role::DiskServer(disk) => Ok(disk),
        _ => Err(Refusal::Fatal(text!("it has no device"))),
    }
}

pub fn describe_device(this: &Thread) -> Outcome {
    let disk = &pci::disks()[own_disk(this)?];
    let device = Device {
        registers: disk.registers.start as u64,
        registers_len: disk.registers.len() as u64,
        dma: disk.dma as u64,
    };
    this.mailbox.set_words(device.to_words().into_iter().chain(disk.configuration));
    Ok(0)
}

pub fn announce(this: &Thread, [bytes, is_read_only, max_transfer]: [u64; 3]) -> Outcome {
    let (is_read_only, max_transfer) = (is_read_only != 0, max_transfer as usize);
    disks::announce(own_disk(this)?, Description { bytes, is_read_only, max_transfer });
    Ok(0)
}

pub fn exchange(this: &Thread) -> Outcome {
    let disk = own_disk(this)?;
    let requests = Requests::of(disk);
    for word in this.mailbox.slots() {
        let slot = word & !HAS_FAILED;
        let answer = if word == slot { Ok(()) } else { Err(DiskError::Device) };
        let refusal = || Refusal::Fatal(text!("it answered request {slot}, which it did not have"));
        requests.answer(slot, answer).ok_or_else(refusal)?;
    }
    while !this.task.is_dying() {
        let has_requests = requests.take(|slots| this.mailbox.set_slots(slots));
        if interrupt::take(disk) {
            return Ok(HAS_INTERRUPTED);
        } else if has_requests {
            // The meter would count polling as work.
            return Ok(if thread::is_alone() && !meter::IS_ON.load(Relaxed) {
                MAY_POLL
            } else {
                0
            });
        }
        thread::park();
    }
    Ok(0)
}
