# Starts in machine mode with the FPU off, on a stack above a guard.

#ifndef STACK
#define STACK 4096
#endif

.section .text.start, "ax"
.globl _start
_start:
    # A locked entry with no rights denies the guard even to machine mode.
    la t0, guard
    la t1, stack
    srli t0, t0, 2
    srli t1, t1, 2
    csrw pmpaddr0, t0
    csrw pmpaddr1, t1
    li t0, 0x88 << 8
    csrw pmpcfg0, t0
    li t0, 3 << 13
    csrc mstatus, t0
    la sp, stack_top
    tail boot

.text
# size_t trap_of(void (*probe)(void)): the cause of the trap that the probe raises, or 0.
.globl trap_of
trap_of:
    la t0, 1f
    csrw mtvec, t0
    csrw mcause, zero
    jalr t0, a0
    .balign 4
1:  csrr a0, mcause
    la t0, trap
    csrw mtvec, t0
    ret

.globl use_the_fpu, overflow_the_stack
use_the_fpu:
    fmv.d.x ft0, zero
    jr t0
overflow_the_stack:
    la t1, stack
    sb zero, -1(t1)
    jr t0

.balign 4
trap:
    la sp, stack_top
    csrr a0, mcause
    csrr a1, mepc
    tail trapped

# The guard is large, so that no frame steps over it.
.section .stack, "aw", @nobits
.balign 4096
guard:
    .space 65536
stack:
    .space STACK
stack_top:
