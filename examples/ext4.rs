//! Prints a file from an ext4 image, which `ext4-view` reads through the cache.
//!
//! `cargo run --example ext4 --features std -- IMAGE PATH`

use std::error::Error;
use std::io::{self, Write};
use std::path::Path;
use std::rc::Rc;

use ext4_view::{Ext4, Ext4Read};
use pageclock::device::FileDisk;
use pageclock::{Hints, ObjectId, PageCache, Stats};

type Failure = Box<dyn Error + Send + Sync>;

struct Image(Rc<PageCache<'static, FileDisk>>);

impl Ext4Read for Image {
    fn read(&mut self, offset: u64, buffer: &mut [u8]) -> Result<(), Failure> {
        let len = self.0.read_at(ObjectId(0), offset, buffer, Hints::empty())?;
        if len == buffer.len() { Ok(()) } else { Err("the image ends too soon".into()) }
    }
}

pub(crate) fn read(image: &Path, path: &str) -> Result<(Vec<u8>, Stats), Failure> {
    // `ext4-view` wants a reader that borrows nothing.
    let memory = Box::leak(Box::<[u8]>::new_uninit_slice(1 << 20));
    let cache = Rc::new(PageCache::builder(FileDisk::open_read_only(image)?).build(memory)?);
    let bytes = Ext4::load(Box::new(Image(cache.clone())))?.read(path)?;
    Ok((bytes, cache.stats()))
}

fn main() -> Result<(), Failure> {
    let [_, image, path] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: ext4 IMAGE PATH".into());
    };
    let (bytes, stats) = read(image.as_ref(), path)?;
    io::stdout().write_all(&bytes)?;
    eprintln!("{stats}");
    Ok(())
}
