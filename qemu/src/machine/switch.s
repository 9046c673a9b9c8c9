// Entering and leaving traps, and switching threads.

// One stub of 16 bytes for each vector. It makes every trap's stack look alike.
.balign 16
.global trap_stubs
trap_stubs:
.set vector, 0
.rept {vectors}
    .balign 16
    .if !(vector == 8 || (vector >= 10 && vector <= 14) || vector == 17 || vector == 21 || vector == 29 || vector == 30)
    push $0                         // in place of an error code
    .endif
    push $vector
    jmp trap_entry
    .set vector, vector + 1
.endr

// Saves what a call may clobber. On the Linux target that includes the SSE registers.
trap_entry:
    .irp register, r11, r10, r9, r8, rcx, rdx, rsi, rdi, rax
    push %\register
    .endr
    mov %rsp, %rdi
    sub $512, %rsp
    fxsave64 (%rsp)
    cld
    call {trap}
    fxrstor64 (%rsp)
    add $512, %rsp
    .irp register, rax, rdi, rsi, rdx, rcx, r8, r9, r10, r11
    pop %\register
    .endr
    add $16, %rsp
    iretq

// switch_stack(save: *mut usize, resume: usize)
.global switch_stack
switch_stack:
    .irp register, rbx, rbp, r12, r13, r14, r15
    push %\register
    .endr
    mov %rsp, (%rdi)
    mov %rsi, %rsp
    .irp register, r15, r14, r13, r12, rbp, rbx
    pop %\register
    .endr
    ret
