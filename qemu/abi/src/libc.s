// What `core` expects from the C library, when it is built for the Linux target.
//
// An emulator runs `rep` a word at a time, as a loop. So whole pages go in unrolled blocks instead.

.set BLOCK, 256

.global memcpy, memmove, memset, memcmp, bcmp, rust_eh_personality, _Unwind_Resume

memmove:
    mov %rdi, %rax
    sub %rsi, %rax
    cmp %rdx, %rax
    jae memcpy
    mov %rdi, %rax                  // the target overlaps the source from above: go backwards
1:  mov -1(%rsi,%rdx), %cl
    mov %cl, -1(%rdi,%rdx)
    dec %rdx
    jnz 1b
    ret

memcpy:
    mov %rdi, %rax
    cmp $4096, %rdx
    jb 2f
    // All the loads come first, since the two pages may share a place in the emulator's TLB.
1:  .irp register, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movups 16 * \register(%rsi), %xmm\register
    .endr
    .irp register, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movups %xmm\register, 16 * \register(%rdi)
    .endr
    add $BLOCK, %rsi
    add $BLOCK, %rdi
    sub $BLOCK, %rdx
    cmp $BLOCK, %rdx
    jae 1b
2:  mov %rdx, %rcx
    shr $3, %rcx
    rep movsq
    mov %edx, %ecx
    and $7, %ecx
    rep movsb
    ret

memset:
    mov %rdi, %r8
    movzbl %sil, %eax
    mov $0x0101010101010101, %rcx
    imul %rcx, %rax
    cmp $4096, %rdx
    jb 2f
1:  .set offset, 0
    .rept BLOCK / 8
    mov %rax, offset(%rdi)
    .set offset, offset + 8
    .endr
    add $BLOCK, %rdi
    sub $BLOCK, %rdx
    cmp $BLOCK, %rdx
    jae 1b
2:  mov %rdx, %rcx
    shr $3, %rcx
    rep stosq
    mov %edx, %ecx
    and $7, %ecx
    rep stosb
    mov %r8, %rax
    ret

memcmp:
bcmp:
    xor %eax, %eax
    xor %r8d, %r8d
1:  cmp %rdx, %r8
    je 2f
    movzbl (%rdi,%r8), %eax
    movzbl (%rsi,%r8), %ecx
    inc %r8
    sub %ecx, %eax
    jz 1b
2:  ret

// Panics abort, so nothing unwinds.
rust_eh_personality:
_Unwind_Resume:
    ud2
