use super::{accesses, open, oracle, reads, refuses, try_read};

#[test]
fn columns_are_found_by_name() {
    reads("id,Page No,op\n9,1,GET\n8,2.0,set\n", "", "1 w2");
    reads("version,time,op,size,lbn\n1,5,2a,1024,7\n1,6,28,512,8\n", "", "w0 w1 1");
    reads("disk\toffset\tlength\nsda\t4095\t2\nsdb\t0\t1\n", "", "0 1 1:0");
    reads("sector,sectors\n7,2\n", "", "0 1");
    reads("t,comm,page\n0,dd,3\n", "", "3");
    reads("op page\nW   3\n", "", "w3");
    reads("# time, object, size\n0, 7, 100\n", "", "7");
}

#[test]
fn options_choose_columns() {
    reads("a,b,c\n1,2,1\n3,4,0\n", "--page-column B --op-column 3 --write-ops 1", "w2 4");
    reads("5,8192,4097\n", "--offset-column 2 --size-column 3", "2 3");
    reads("page,type\n1,heap\n", "--op-column none", "1");
    reads("lba,size\n1,8\n", "--count-column size --block-size 1024", "0 1 2");
}

#[test]
fn equal_keys_are_one_page() {
    let text = "key,note\n\"a,b\",x\n#tag,\"two\nlines\"\n007,x\n7,x\n\"a,b\",y\n#tag,z\n";
    let accesses = try_read(text, "").unwrap();
    let pages: Vec<_> = accesses.split(' ').collect();
    let first_uses: Vec<_> =
        pages.iter().map(|page| pages.iter().position(|other| other == page).unwrap()).collect();
    assert_eq!(first_uses, [0, 1, 2, 3, 0, 1]);
}

#[test]
fn what_is_ambiguous_is_refused() {
    refuses("page,offset\n1,4096\n", "", "line 1", "--page-column or --offset-column");
    refuses("time,block\n1,2\n", "", "line 1", "no size beside it");
    refuses("lba,size\n0,8\n8,16\n", "", "line 1", "--count-column");
    refuses("Title\nfoo,bar\n1,2\n", "", "line 2", "`foo`, `bar`");
    refuses("1,2\n3,4\n", "", "line 1", "--page-column");
    refuses("page,op\n1,0\n", "", "line 2", "--write-ops");
    refuses("page,op\n1,R\n", "--key-column name", "line 1", "no column `name`");
}

#[test]
fn no_length_or_key_is_dropped_in_silence() {
    refuses("offset,size (KB)\n0,8\n", "", "line 1", "`size (KB)` may be a length");
    reads("offset,size (KB)\n0,8\n", "--count-column 2 --block-size 1KiB", "0 1");
    reads("offset,file size\n0,8192\n", "--size-column none", "0");
    refuses("page,is_write\n1,2\n", "", "line 2", "--write-ops");
    refuses("/a\n/b\n", "--key-column 1", "line 1", "--no-header");
    reads("who,when\n7,1\n", "--key-column 1", "7");
    reads("url\n7\n", "--key-column 1", "7");
}

#[test]
fn an_option_that_would_do_nothing_is_refused() {
    refuses("page,size\n1,8192\n", "--size-column size", "line 1", "--offset-column");
    refuses("page\n1\n", "--write-ops w", "line 1", "--op-column");
    refuses("page\n8192\n", "--addresses", "line 1", "--offset-column");
    refuses("10 2 0 0\n", "--hex", "line 1", "leave --hex");
    refuses(oracle(0..2), "--page-column 1", "", "--format csv");
    refuses(oracle(0..2), "--skip-lines 1", "", "has no lines");
}

#[test]
fn letter_case_tells_files_apart_but_not_disks() {
    reads("disk,page\nsda,1\nSDA,1\nsdb,1\n", "", "1 1 1:1");
    reads("file,page\nMakefile,1\nmakefile,1\n", "", "1 1:1");
    reads("table,page\na,5\nb,5\n", "", "5 1:5");
}

#[test]
fn a_bad_row_is_named() {
    refuses("page,op,time\n1,R,0\n2,R", "", "line 3", "3 columns, but `2,R` has 2");
    refuses("page,op\n1,234,R\n", "", "line 2", "has 3");
    refuses("page,op\n,R\n", "", "line 2", "the page is missing");
    refuses("page,op\n#DIV/0!,R\n", "", "line 2", "`#DIV/0!`");
    refuses("page,op\n1,R\n2.000,R\n", "", "line 3", "`2.000`");
    refuses("page,note\n1,\"open\n2,x\n", "", "line 3", "never closes");
    refuses("page,op\n1,\"R\nW\"\n", "", "line 3", "`R\\nW`");
}

#[test]
fn a_write_says_which_pages_it_covers_whole() {
    let text = "op,offset,size\nW,0,4096\nW,1,12287\nW,4096,8191\nW,1,9\nR,0,4096\n";
    let accesses = accesses(&mut open(text, "").unwrap()).unwrap();
    let whole: Vec<_> = accesses.iter().map(|access| u8::from(access.is_overwrite)).collect();
    assert_eq!(whole, [1, 0, 1, 1, 1, 0, 0, 0]);
}

#[test]
fn rows_carry_priorities_and_classes() {
    let labels = |text: &str, flags| {
        let mut reader = open(text, flags).unwrap();
        let accesses = accesses(&mut reader).unwrap();
        let class = |class| reader.classes().get(usize::from(class)).map_or("", String::as_str);
        accesses.iter().map(|a| format!("{}{}", a.priority, class(a.class))).collect::<Vec<_>>()
    };
    let text = "offset,size,priority,class\n0,8192,2,index\n0,1,,heap\n0,1,255,index\n";
    assert_eq!(labels(text, ""), ["2index", "2index", "0heap", "255index"]);
    assert_eq!(labels(text, "--priority-column none --class-column none"), ["0"; 4]);
    assert_eq!(labels("page,a,b\n1,3,x\n", "--priority-column a --class-column 3"), ["3x"]);
    assert_eq!(labels(super::MSR, "--class-column host"), ["0hm", "0hm", "0hm", "0web"]);
    assert_eq!(labels("page,priority\n1,high\n", ""), ["0"]);
    refuses("page,a\n1,256\n", "--priority-column a", "line 2", "0 to 255");
    let crowd: String = (0..=1 << 16).map(|class| format!("1,{class}\n")).collect();
    refuses(format!("page,class\n{crowd}"), "", "line 65538", "limit of 65536");
}
