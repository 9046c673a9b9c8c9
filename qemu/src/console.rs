//! The serial port.

use core::fmt::{self, Write};

use spin::mutex::SpinMutex;
use uart_16550::Uart16550;
use uart_16550::backend::PioBackend;

use crate::protocol::END_OF_INPUT;
use crate::scheduler;

const COM1: u16 = 0x3f8;
const BACKSPACE: u8 = 0x08;
const DELETE: u8 = 0x7f;

static PORT: SpinMutex<Option<Uart16550<PioBackend>>> = SpinMutex::new(None);

macro_rules! print {
    ($($argument:tt)*) => { $crate::console::print(format_args!($($argument)*)) };
}

macro_rules! println {
    ($($argument:tt)*) => { print!("{}\n", format_args!($($argument)*)) };
}

/// Prints a line that makes the host count the run as failed.
macro_rules! error {
    ($($argument:tt)*) => { println!("{}{}", $crate::protocol::ERROR, format_args!($($argument)*)) };
}

/// QEMU's port works as it comes out of reset, and setting it up would drop input typed ahead.
pub fn init() {
    // SAFETY: COM1 is a 16550, and only `PORT` drives it.
    *PORT.lock() = unsafe { Uart16550::new_port(COM1) }.ok();
}

struct Writer<'p>(&'p mut Uart16550<PioBackend>);

impl Write for Writer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // One at a time, because the port's FIFO is off.
        text.bytes().for_each(|byte| self.0.send_bytes_exact(&[byte]));
        Ok(())
    }
}

pub fn print(text: fmt::Arguments<'_>) {
    if let Some(port) = PORT.lock().as_mut() {
        let _ = Writer(port).write_fmt(text);
    }
}

/// Lets a panic print, whoever held the port.
pub fn break_lock() {
    // SAFETY: the machine stops after one more message, and at worst that is garbled.
    unsafe { PORT.force_unlock() };
}

/// Reads a line, with echo. `None` is the end of the input.
pub fn read_line() -> Option<heapless::String<256>> {
    let mut line = heapless::String::new();
    loop {
        let byte = PORT.lock().as_mut()?.try_receive_byte();
        match byte {
            Err(_) => scheduler::sleep_one_tick(),
            Ok(byte @ (b'\r' | b'\n' | END_OF_INPUT)) => {
                println!("");
                return (byte != END_OF_INPUT || !line.is_empty()).then_some(line);
            }
            Ok(BACKSPACE | DELETE) if line.pop().is_some() => print!("\x08 \x08"),
            Ok(byte @ b' '..=b'~') if line.push(byte.into()).is_ok() => {
                print!("{}", char::from(byte))
            }
            Ok(_) => {}
        }
    }
}
