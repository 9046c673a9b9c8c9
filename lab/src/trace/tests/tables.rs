use super::{reads, refuses, try_read};

#[test]
fn columns_are_found_by_name() {
    reads("id,Page No,op\n9,1,GET\n8,2.0,set\n", "", "1 w2");
    reads("version,time,op,size,lbn\n1,5,2a,1024,7\n1,6,28,512,8\n", "", "w0 w1 1");
    reads("disk\toffset\tlength\nsda\t4095\t2\nsdb\t0\t1\n", "", "0 1 1:0");
    reads("sector,sectors\n7,2\n", "", "0 1");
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
fn a_bad_row_is_named() {
    refuses("page,op,time\n1,R,0\n2,R", "", "line 3", "has 2 cells");
    refuses("page,op\n1,234,R\n", "", "line 2", "has 3 cells");
    refuses("page,op\n,R\n", "", "line 2", "the page is missing");
    refuses("page,op\n#DIV/0!,R\n", "", "line 2", "`#DIV/0!`");
    refuses("page,op\n1,R\n2.000,R\n", "", "line 3", "`2.000`");
    refuses("page,note\n1,\"open\n2,x\n", "", "line 3", "never closes");
}
