//! strace's logs. `open` and `read` stand for their lines, and other calls are spelled out.

use super::{accesses, doubts, reads, refuses, remarks};

fn open(path: &str, flags: &str, descriptor: u32) -> String {
    format!("openat(AT_FDCWD, \"{path}\", {flags}) = {descriptor}\n")
}

/// Opens the file, and reads its first page.
fn read(path: &str) -> String {
    open(path, "O_RDONLY", 9) + "read(9, \"\"..., 4096) = 4096\nclose(9) = 0\n"
}

#[test]
fn descriptors_positions_and_processes_are_followed() {
    let log = "\
7 openat(AT_FDCWD, \"db\", O_RDWR) = 3
7 read(3, \"\"..., 8192) = 8192
7 write(1, \"hello\\n\", 6) = 6
7 dup2(3, 5) = 5
7 read(5, \"\"..., 10) = 10
7 vfork( <unfinished ...>
8 close(3) = 0
8 openat(AT_FDCWD, \"log\", O_WRONLY|O_CREAT, 0666) = 3
8 write(3, \"\"..., 10) = 10
7 <... vfork resumed>) = 8
7 lseek(3, 0, SEEK_END) = 40960
7 writev(3, [{iov_base=\"a\", iov_len=1}], 1) = 1
7 clone(child_stack=0x7f00, flags=CLONE_VM|CLONE_FILES) = 9
9 pread64(3,  <unfinished ...>
7 openat(AT_FDCWD, \"./log\", O_RDONLY) = 4
9 <... pread64 resumed>\"\"..., 4096, 20480) = 4096
9 preadv2(4, [{iov_base=\"\"..., iov_len=9}], 1, -1, RWF_NOWAIT) = 9
7 openat(AT_FDCWD, \"/proc/stat\", O_RDONLY) = 6
7 read(6, \"cpu\"..., 99) = 99
7 --- SIGCHLD {si_signo=SIGCHLD} ---
";
    reads(log, "", "0 1 2 w1:0 w10 5 1:0");
    let with_paths = "[pid    41] 12:00:01.5 pread64(3</a, b>, \"\"..., 1, 4096) = 1 <0.000013>\n\
        1700000000.5 pread64(4</a, b>, \"\"..., 1, 4096) = 1\npread64(3</c>, \"\"..., 1, 4096) = 1\n";
    reads(with_paths, "", "1 1 1:1");
    refuses(format!("{log}7 pread64(3, \"ab"), "", "line 21", "has no result");
}

#[test]
fn a_name_leads_to_the_file_that_it_now_has() {
    for (call, expected) in [
        (r#"unlink("a") = 0"#, "2:0 1:0"),
        (r#"unlinkat(AT_FDCWD, "./x/../a", 0) = 0"#, "2:0 1:0"),
        (r#"unlink("\x2e\x2f\x61") = 0"#, "2:0 1:0"),
        (r#"unlink("a") = -1 EACCES (Permission denied)"#, "0 1:0"),
        (r#"rename("a", "d/b") = 0"#, "2:0 0"),
        (r#"renameat(AT_FDCWD, "d/b", AT_FDCWD, "a") = 0"#, "1:0 2:0"),
        (r#"renameat2(AT_FDCWD, "a", AT_FDCWD, "d/b", RENAME_EXCHANGE) = 0"#, "1:0 0"),
        (r#"rename("a", "a") = 0"#, "0 1:0"),
        (r#"rename("d", "e, \"f") = 0"#, "0 2:0"),
        (r#"link("a", "d/b") = 0"#, "0 0"),
        (r#"truncate("a", 0) = 0"#, "2:0 1:0"),
        (r#"creat("d/b", 0644) = 4"#, "0 2:0"),
        (r#"open("a", O_WRONLY|O_TRUNC) = 4"#, "2:0 1:0"),
        (r#"chdir("d") = 0"#, "2:0 3:0"),
        ("chdir(\"d\") = 0\nchdir(\"..\") = 0", "0 1:0"),
        ("open(\"d\", O_DIRECTORY) = 4\nunlinkat(4, \"b\", 0) = 0", "0 2:0"),
    ] {
        let both = read("a") + &read("d/b");
        reads(format!("{both}{call}\n{both}"), "", &format!("0 1:0 {expected}"));
    }
    reads(read("O_TRUNC").repeat(2), "", "0 0");
}

#[test]
fn an_open_file_outlives_its_name() {
    let log = r#"openat(AT_FDCWD, "link/a", O_RDWR) = 3</real/a>
read(3</real/a>, "", 4096) = 4096
rename("link/a", "link/b") = 0
read(3</real/b>, "", 4096) = 4096
openat(AT_FDCWD</real>, "b", O_RDWR) = 4</real/b>
read(4</real/b>, "", 4096) = 4096
unlink("b") = 0
read(3</real/b>(deleted), "", 4096) = 4096
read(4</real/b (deleted)>, "", 4096) = 4096
open("b", O_RDWR|O_CREAT, 0600) = 5</real/b>
write(5</real/b>, "", 1) = 1
"#;
    reads(log, "", "0 1 0 2 1 w1:0");
}

#[test]
fn a_truncation_drops_the_pages_past_it() {
    let write = "pwrite64(3, \"\"..., 12288, 0) = 12288\n";
    let log = format!("{write}ftruncate(3, 20000) = 0\n{write}ftruncate(3, 4097) = 0\n{write}");
    reads(log, "", "w0 w1 w2 w0 w1 w2 w0 w1 w1:2");
}

pub const EVERY_CALL: &str = r#"open("in", O_RDONLY|O_CLOEXEC) = 3
open("out", O_WRONLY|O_CREAT|O_EXCL, 0600) = 4
socket(AF_INET, SOCK_STREAM, IPPROTO_TCP) = 5
pipe2([6, 7], 0) = 0
sendfile(4, 3, NULL, 9999) = 4096
sendfile64(5, 3, [20480] => [24576], 4096) = 4096
copy_file_range(3, NULL, 4, [32768], 4096, 0) = 4096
splice(3, NULL, 7, NULL, 4096, SPLICE_F_MOVE) = 4096
splice(6, NULL, 4, NULL, 4096, 0) = 4096
_llseek(3, -4096, [28672], SEEK_END) = 0
read(3, "", 4096) = 4096
fcntl(4, F_SETFL, O_APPEND) = 0
write(4, "", 1) = 1
linkat(AT_FDCWD, "/proc/self/fd/4", AT_FDCWD, "again", AT_SYMLINK_FOLLOW) = 0
renameat2(AT_FDCWD, "again", AT_FDCWD, "in", 0) = 0
ftruncate(4, 1) = 0
mmap(NULL, 4096, PROT_READ, MAP_SHARED, 3, 0) = 0x7f00
close_range(3, 4294967295, 0) = 0
execve("/bin/a", ["a"], 0x7ffe /* 1 var */) = 0
"#;

#[test]
fn copies_read_write_and_move_positions() {
    reads(EVERY_CALL, "", "0 w1:0 5 1 w1:8 2 w1:1 7 w1:9");
    let remarks = remarks(EVERY_CALL, "");
    assert!(remarks.contains("io_uring_enter`): 1") && !remarks.contains("unknown"), "{remarks}");
    let with_paths = "sendfile(4<TCP:[1.1.1.1:80->2.2.2.2:9]>, 3</a, (b>, [4096], 1) = 1\n";
    reads(with_paths, "", "1");
}

#[test]
fn an_append_counts_once_the_size_is_known() {
    let write = "write(3, \"\", 1) = 1\n";
    let size = "fstat(3, {st_mode=S_IFREG|0644, st_size=8191, ...}) = 0\n";
    reads(open("log", "O_WRONLY|O_APPEND", 3) + write + size + write + write, "", "w1 w2");
}

#[test]
fn exec_closes_what_is_marked() {
    for (flags, call, survives) in [
        ("O_RDONLY", "", true),
        ("O_RDONLY|O_CLOEXEC", "", false),
        ("O_RDONLY", "fcntl(3, F_SETFD, FD_CLOEXEC) = 0", false),
        ("O_RDONLY", "ioctl(3, FIOCLEX) = 0", false),
        ("O_RDONLY", "close_range(3, ~0, CLOSE_RANGE_CLOEXEC) = 0", false),
        ("O_RDONLY|O_CLOEXEC", "fcntl(3, F_SETFD, 0) = 0", true),
        ("O_RDONLY|O_CLOEXEC", "dup(3) = 4\ndup2(4, 3) = 3", true),
        ("O_RDONLY", "dup(3) = 4\ndup3(4, 3, O_CLOEXEC) = 3", false),
    ] {
        let pread = "pread64(3, \"\", 1, 0) = 1\n";
        let log =
            format!("{}{call}\n{pread}execve(\"b\", [], 0) = 0\n{pread}", open("a", flags, 3));
        reads(log, "", if survives { "0 0" } else { "0 1:0" });
    }
    let child = "1 fork() = 2\n2 execve(\"b\", [], 0) = 0\n2 read(3, \"\", 1) = 1\n1 read(3, \"\", 1) = 1\n";
    reads(format!("1 {}{child}", open("a", "O_CLOEXEC", 3)), "", "0");
}

#[test]
fn processes_whose_forks_are_not_traced_keep_their_files_apart() {
    let reads_of_both = "1 read(3, \"\", 1) = 1\n2 read(3, \"\", 1) = 1\n";
    let log = format!("1 {}2 {}{reads_of_both}", open("a", "0", 3), open("b", "0", 3));
    reads(&log, "", "0 1:0");
    assert!(doubts(&log, "").contains("-y"));

    let mut reader = super::open(&log, "--class-column pid").unwrap();
    assert_eq!(accesses(&mut reader).unwrap()[1].class, 1);
    assert_eq!(reader.classes(), ["1", "2"]);
    refuses(&log, "--class-column file", "line 1", "--class-column pid");
}

#[test]
fn a_descriptor_is_free_before_its_close_returns() {
    let (a, b) = (open("a", "0", 3), open("b", "0", 3));
    let log = format!(
        "1 {a}1 clone(flags=CLONE_FILES) = 2\n1 close(3 <unfinished ...>\n2 {b}\
         1 <... close resumed>) = 0\n2 read(3, \"\", 1) = 1\n"
    );
    reads(log, "", "0");
}

#[test]
fn forks_share_their_descriptors_until_they_change_them() {
    let opens: String = (3..2000).map(|n| format!("1 {}", open("a", "0", n))).collect();
    let forks =
        |call| (2..600).map(|id| format!("1 fork() = {id}\n{id} {call}\n")).collect::<String>();
    assert!(super::try_read(opens.clone() + &forks("read(3, \"\", 1) = 1"), "").is_ok());
    refuses(opens + &forks("close(3) = 0"), "", "line", "descriptors than the limit of 1048576");
}

#[test]
fn a_fork_is_followed_on_standard_error() {
    let log = open("a", "0", 3)
        + "clone(child_stack=NULL, flags=SIGCHLDstrace: Process 8 attached\n, child_tidptr=0x7f) = 8\n\
           [pid     8] close(3) = 0\n[pid     7] read(3, \"\", 1) = 1\n";
    reads(&log, "", "0");
    assert_eq!(remarks(&log, ""), "");
}
