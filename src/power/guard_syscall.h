/*
 * System calls for the freeze guard's helper. clone(2) leaves the helper with the thread pointer of
 * the server's main thread, so a failed syscall(2) in the helper would set the server's errno, at
 * any instant. Neither glibc nor musl has a way to make a system call that leaves errno alone.
 */
#ifndef ALARMFS_POWER_GUARD_SYSCALL_H
#define ALARMFS_POWER_GUARD_SYSCALL_H

#include <errno.h>
#include <unistd.h>

/* Returns the call's result, or a negative errno. Only on a CPU not named here is errno set too. */
__attribute__((no_sanitize("address", "undefined"))) static inline long
guard_syscall(long number, long first, long second, long third)
{
#if defined(__x86_64__) && defined(__LP64__)
	__asm__ volatile("syscall"
			 : "+a"(number)
			 : "D"(first), "S"(second), "d"(third)
			 : "rcx", "r11", "memory");
	return number;
#elif defined(__i386__)
	__asm__ volatile("int $0x80"
			 : "+a"(number)
			 : "b"(first), "c"(second), "d"(third)
			 : "memory");
	return number;
#elif defined(__aarch64__)
	register long x8 __asm__("x8") = number;
	register long x0 __asm__("x0") = first;
	register long x1 __asm__("x1") = second;
	register long x2 __asm__("x2") = third;

	__asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
	return x0;
#elif defined(__ARM_EABI__)
	register long r0 __asm__("r0") = first;
	register long r1 __asm__("r1") = second;
	register long r2 __asm__("r2") = third;

	/* The number goes in r7, which Thumb code may reserve as its frame pointer. */
	__asm__ volatile("mov ip, r7; mov r7, %1; svc 0; mov r7, ip"
			 : "+r"(r0)
			 : "r"(number), "r"(r1), "r"(r2)
			 : "ip", "memory");
	return r0;
#else
	const long result = syscall(number, first, second, third);

	return result < 0 ? -errno : result;
#endif
}

#endif
