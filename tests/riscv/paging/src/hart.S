.section .text.start, "ax"
.globl _start
_start:
    # Let user mode reach all of physical memory, so that only the page tables restrict it.
    li t0, -1
    csrw pmpaddr0, t0
    li t0, 0x1f
    csrw pmpcfg0, t0
    la t0, trap
    csrw mtvec, t0
    la sp, stack_top
    tail main

.text
.balign 4
trap:
    csrr a0, mcause
    csrr a1, mepc
    tail trapped

.globl swap_satp
swap_satp:
    csrrw a0, satp, a0
    ret

.globl fence_instructions
fence_instructions:
    fence.i
    ret

# Runs a `Thread` in user mode until it traps. User code touches only a0 to a3.
.globl resume
resume:
    mv t1, a0
    la t0, 1f
    csrrw t2, mtvec, t0
    li t0, 3 << 11
    csrc mstatus, t0
    ld a0, 0(t1)
    ld a1, 8(t1)
    ld a2, 16(t1)
    ld a3, 24(t1)
    ld t0, 32(t1)
    csrw mepc, t0
    mret
.balign 4
1:  csrw mtvec, t2
    sd a0, 0(t1)
    sd a1, 8(t1)
    sd a2, 16(t1)
    sd a3, 24(t1)
    csrr t0, mepc
    sd t0, 32(t1)
    csrr a0, mcause
    csrr a1, mtval
    ret

# User code, which copies a2 bytes from a1 to a0. A word may straddle two pages, and its instruction
# then needs three at once.
.section .rodata
.balign 4096
.globl COPY_ROUTINE
COPY_ROUTINE:
1:  sltiu a3, a2, 8
    bnez a3, 2f
    ld a3, 0(a1)
    sd a3, 0(a0)
    addi a0, a0, 8
    addi a1, a1, 8
    addi a2, a2, -8
    j 1b
2:  beqz a2, 3f
    lbu a3, 0(a1)
    sb a3, 0(a0)
    addi a0, a0, 1
    addi a1, a1, 1
    addi a2, a2, -1
    j 2b
3:  ecall
.space 4096

.section .stack, "aw", @nobits
.balign 4096
    .space 1 << 20
stack_top:
.globl FREE_MEMORY
FREE_MEMORY:
.text
