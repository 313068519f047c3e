/*
 * Linked into the programs that run under qemu-user, with the linker's --wrap for the two calls
 * below. The supervisor executes its own file to start a server, which this machine's kernel cannot
 * do with another CPU's code. So the launcher is executed in its place.
 */
#include <stdint.h>
#include <stdlib.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <unistd.h>

#include "launcher.h"

unsigned long real_getauxval(unsigned long type) __asm__("__real_getauxval");
unsigned long emulated_getauxval(unsigned long type) __asm__("__wrap_getauxval");
int real_fexecve(int fd, char *const argv[], char *const envp[]) __asm__("__real_fexecve");
int emulated_fexecve(int fd, char *const argv[], char *const envp[]) __asm__("__wrap_fexecve");

/* An upgrade looks for the new program at the path that was run, which is the launcher's. */
unsigned long emulated_getauxval(unsigned long type)
{
	return type == AT_EXECFN ? (uintptr_t)getenv(LAUNCHER_VARIABLE) : real_getauxval(type);
}

int emulated_fexecve(int fd, char *const argv[], char *const envp[])
{
	struct stat wanted;
	struct stat own;

	if (fstat(fd, &wanted) == 0 && stat(MOUNTED "/" PROGRAM, &own) == 0 &&
	    wanted.st_dev == own.st_dev && wanted.st_ino == own.st_ino)
		return execve(MOUNTED "/bin/" PROGRAM, argv, envp);
	return real_fexecve(fd, argv, envp);
}
