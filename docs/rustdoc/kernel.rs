// Stands in for your kernel, so that the guide's code compiles and runs as tests.

use core::ptr::NonNull;

pub fn sectors() -> u64 {
    2048
}

pub fn read(_sector: u64, buffer: &mut [u8]) -> Result<(), &'static str> {
    buffer.fill(0);
    Ok(())
}

pub fn write(_sector: u64, _bytes: &[u8]) -> Result<(), &'static str> {
    Ok(())
}

pub fn flush() -> Result<(), &'static str> {
    Ok(())
}

pub fn submit(_slot: usize, _writes: bool, _sector: u64, _: impl Iterator<Item = NonNull<[u8]>>) {}

pub fn ring_doorbell() {}

pub fn next_finished() -> Option<(usize, Result<(), &'static str>)> {
    None
}

pub fn without_interrupts<R>(section: impl FnOnce() -> R) -> R {
    section()
}

pub fn yield_now() {}

pub fn sleep_unless(_channel: usize, _is_over: impl Fn() -> bool) {}

pub fn wake_all(_channel: usize) {}

pub fn cpu_number() -> usize {
    0
}
