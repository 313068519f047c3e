/* What the launcher and the program that it runs under qemu-user have in common. */
#ifndef ALARMFS_TESTS_LAUNCHER_H
#define ALARMFS_TESTS_LAUNCHER_H

/* As in systems.bash. It holds PROGRAM, its launcher bin/PROGRAM, and qemu/PROGRAM. */
#define MOUNTED "/var/cache/alarmfs-matrix"

#ifndef PROGRAM
#define PROGRAM "alarmfs"
#endif

/* The environment variable that holds the path by which the launcher was run. */
#define LAUNCHER_VARIABLE "ALARMFS_LAUNCHER"

#endif
