//! Ports, through which a task tells its parent something, and sleeps until that has answered. Each task's
//! number has one, and only that task's first thread receives from it.

use heapless::Deque;
use pageclock_kernel_abi::calls::Message;
use pageclock_kernel_abi::layout::TASKS;
use pageclock_kernel_abi::mailbox::Mailbox;
use spin::mutex::SpinMutex;

use crate::thread::{self, THREADS, timer};

/// A message on its way, with the mailbox that holds its text, and then its answer.
enum Envelope {
    Empty,
    Sent(Message, &'static Mailbox),
    Answered(Message),
}

/// By the sender's thread.
static ENVELOPES: [SpinMutex<Envelope>; THREADS] =
    [const { SpinMutex::new(Envelope::Empty) }; THREADS];

pub struct Port(SpinMutex<State>);

struct State {
    senders: Deque<usize, THREADS>,
    /// The sender whose message has been received, and not answered.
    in_hand: Option<usize>,
    /// The thread that sleeps in `receive`.
    receiver: Option<usize>,
}

static PORTS: [Port; TASKS] = [const {
    Port(SpinMutex::new(State { senders: Deque::new(), in_hand: None, receiver: None }))
}; _];

impl Port {
    pub fn of(task: usize) -> &'static Self {
        &PORTS[task]
    }

    /// Sends a message with the text in a mailbox, and sleeps until it is answered.
    pub fn send(&self, message: Message, text: &'static Mailbox) -> Message {
        let this = thread::current();
        *ENVELOPES[this].lock() = Envelope::Sent(message, text);
        {
            let mut state = self.0.lock();
            state.senders.push_back(this).expect("a thread sends one message at a time");
            state.receiver.into_iter().for_each(thread::unpark);
        }
        loop {
            thread::park();
            if let Envelope::Answered(answer) = *ENVELOPES[this].lock() {
                return answer;
            }
        }
    }

    pub fn owes_reply(&self) -> bool {
        self.0.lock().in_hand.is_some()
    }

    /// Puts the next message in the mailbox of a receiver that owes no reply. It returns `false`
    /// after that many ticks, or when it `gives_up`.
    pub fn receive(&self, mailbox: &Mailbox, ticks: u64, gives_up: impl Fn() -> bool) -> bool {
        self.0.lock().receiver = Some(thread::current());
        let sender = timer::wait_for(ticks, || match gives_up() {
            true => Some(None),
            false => self.0.lock().senders.pop_front().map(Some),
        });
        let sender = sender.flatten();
        {
            let mut state = self.0.lock();
            (state.receiver, state.in_hand) = (None, sender);
        }
        let Some(sender) = sender else { return false };
        if let Envelope::Sent(message, text) = *ENVELOPES[sender].lock() {
            mailbox.set_message(message);
            mailbox.copy_text(text);
        }
        true
    }

    /// Answers the message in hand. `None` means that there is none.
    pub fn reply(&self, message: Message) -> Option<()> {
        let sender = self.0.lock().in_hand.take()?;
        *ENVELOPES[sender].lock() = Envelope::Answered(message);
        thread::unpark(sender);
        Some(())
    }
}
