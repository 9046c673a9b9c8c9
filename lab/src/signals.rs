//! Ctrl-C and its kin. They end the command as ever, but only after its temporary files are gone.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

pub use system::{ignore_ctrl_c, yield_to_signal};

static TEMPORARY: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn temporary_paths() -> MutexGuard<'static, Vec<PathBuf>> {
    TEMPORARY.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Makes a temporary file or folder that a signal removes too, although no destructor runs then.
pub fn temporary<T: AsRef<Path>>(make: impl FnOnce() -> io::Result<T>) -> io::Result<T> {
    system::watch();
    let mut paths = temporary_paths();
    let made = make()?;
    paths.retain(|path| path.exists());
    paths.push(made.as_ref().into());
    Ok(made)
}

#[cfg(unix)]
mod system {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
    use std::sync::{Arc, LazyLock, Once};
    use std::{fs, thread};

    use libc::{SIG_IGN, SIGHUP, SIGINT, SIGTERM, c_int};
    use signal_hook::iterator::Signals;

    /// The handler sets it. It publishes nothing, so it has no partner.
    static HAS_COME: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

    /// Says whether the signal was ignored already.
    fn ignore(signal: c_int) -> bool {
        // SAFETY: ignoring a signal installs no code.
        unsafe { libc::signal(signal, SIG_IGN) == SIG_IGN }
    }

    pub fn watch() {
        static STARTED: Once = Once::new();
        STARTED.call_once(|| {
            // What `nohup` or a shell has had us ignore stays ignored.
            let heeded =
                Vec::from_iter([SIGHUP, SIGINT, SIGTERM].into_iter().filter(|&s| !ignore(s)));
            for &signal in &heeded {
                let _ = signal_hook::flag::register(signal, Arc::clone(&HAS_COME));
            }
            let mut signals = Signals::new(heeded).expect("these signals can be caught");
            thread::spawn(move || signals.forever().for_each(tidy_and_die));
        });
    }

    fn tidy_and_die(signal: c_int) {
        // Held to the end, so that nothing new is made.
        let paths = super::temporary_paths();
        for path in paths.iter() {
            let _ = fs::remove_file(path).or_else(|_| fs::remove_dir_all(path));
        }
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }

    /// Never returns if a signal has come: a failure is then its doing, and not worth a message.
    pub fn yield_to_signal() {
        while HAS_COME.load(Relaxed) {
            thread::park();
        }
    }

    pub fn ignore_ctrl_c() {
        ignore(SIGINT);
    }
}

#[cfg(not(unix))]
mod system {
    pub fn watch() {}

    pub fn yield_to_signal() {}

    pub fn ignore_ctrl_c() {}
}
