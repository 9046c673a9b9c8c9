// Into ring 3 and back. `User` in user.rs has the layout.

// run_user(user: *mut User): returns at the next trap.
.global run_user
run_user:
    .irp register, rbx, rbp, r12, r13, r14, r15
    push %\register
    .endr
    mov %rsp, {kernel_stack}(%rdi)
    .irp register, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps 16 * \register(%rdi), %xmm\register
    .endr
    ldmxcsr {user_mxcsr}(%rdi)
    lea {registers}(%rdi), %rsp
    .irp register, rax, rdi, rsi, rdx, rcx, rbx, rbp, r8, r9, r10, r11, r12, r13, r14, r15
    pop %\register
    .endr
    add $16, %rsp
    iretq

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
    .if vector == 8                 // it has its own stack, whichever ring it came from
    jmp from_kernel
    .else
    jmp trap_entry
    .endif
    .set vector, vector + 1
.endr

trap_entry:
    testb $3, 24(%rsp)              // the ring in the saved CS
    jz from_kernel
    // The CPU has pushed straight into the `User`.
    .irp register, r15, r14, r13, r12, r11, r10, r9, r8, rbp, rbx, rcx, rdx, rsi, rdi, rax
    push %\register
    .endr
    .irp register, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15
    movaps %xmm\register, 16 * \register - {registers}(%rsp)
    .endr
    stmxcsr {user_mxcsr} - {registers}(%rsp)
    mov {kernel_stack} - {registers}(%rsp), %rsp
    ldmxcsr kernel_mxcsr(%rip)
    cld
    .irp register, r15, r14, r13, r12, rbp, rbx
    pop %\register
    .endr
    ret

// An interrupt comes only in `halt` or `poll`, which take its vector in rax.
from_kernel:
    pop %rax
    cmp $32, %eax
    jb 1f
    add $8, %rsp
    andl $~0x200, 16(%rsp)          // the saved interrupt flag
    iretq
1:  mov %eax, %edi
    mov 8(%rsp), %rsi
    and $~15, %rsp
    call {kernel_fault}

.balign 4
kernel_mxcsr:
    .long {mxcsr}
