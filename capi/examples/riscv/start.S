# The first instructions, traps, and switching threads.

.equ FRAME, 34 * 8
.equ PC, 32 * 8
.equ STATUS, 33 * 8

.macro each_register op
    .irp n, 1,3,4,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
    \op x\n, \n * 8(sp)
    .endr
.endm

.macro each_kept_register op, base
    \op ra, 0(\base)
    \op sp, 8(\base)
    .irp n, 0,1,2,3,4,5,6,7,8,9,10,11
    \op s\n, 16 + \n * 8(\base)
    .endr
.endm

.section .text.start, "ax"
.globl _start
_start:
    # A locked entry with no rights denies each stack's guard even to machine mode. The fifth lets
    # programs reach the rest, as far as their page tables do.
    .irp n, 0,1,2,3
    la t0, stacks + \n * 8192
    srli t0, t0, 2
    ori t0, t0, 4096 / 8 - 1
    csrw pmpaddr\n, t0
    .endr
    li t0, -1
    csrw pmpaddr4, t0
    li t0, 0x1f98989898
    csrw pmpcfg0, t0
    # The FPU is off.
    li t0, 3 << 13
    csrc mstatus, t0
    csrw mscratch, zero
    la t0, trap_entry
    csrw mtvec, t0
    la sp, stacks + 8192
    tail boot

.text
# mscratch is the top of the thread's stack while its program runs, and 0 in the kernel.
.balign 4
trap_entry:
    csrrw sp, mscratch, sp
    bnez sp, 1f
    csrr sp, mscratch
1:  addi sp, sp, -FRAME
    each_register sd
    csrrw t0, mscratch, zero
    sd t0, 2 * 8(sp)
    csrr t0, mepc
    sd t0, PC(sp)
    csrr t0, mstatus
    sd t0, STATUS(sp)
    mv a0, sp
    csrr a1, mcause
    csrr a2, mtval
    call trap
.globl trap_return
trap_return:
    # This masks interrupts too.
    ld t0, STATUS(sp)
    csrw mstatus, t0
    ld t1, PC(sp)
    csrw mepc, t1
    srli t0, t0, 11
    andi t0, t0, 3
    bnez t0, 1f
    addi t0, sp, FRAME
    csrw mscratch, t0
1:  each_register ld
    ld sp, 2 * 8(sp)
    mret

# void switch_to(struct context *old, const struct context *new)
.globl switch_to
switch_to:
    each_kept_register sd, a0
    each_kept_register ld, a1
    ret

# Four stacks of 4 KiB, each above its guard.
.section .stack, "aw", @nobits
.balign 4096
.globl stacks
stacks:
    .space 4 * 8192
