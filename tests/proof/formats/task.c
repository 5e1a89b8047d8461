/* A task to trace, for x86-64. A traced shell would put the machine's own programs into the key. */

#include <fcntl.h>
#include <sys/syscall.h>

static long call(long number, long a, long b, long c) {
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
    return number;
}

void _start(void) {
    static char text[512];
    call(SYS_access, (long)"absent", 0, 0);
    call(SYS_getdents64, call(SYS_open, (long)"texts", O_DIRECTORY, 0), (long)text, sizeof text);
    long length = call(SYS_read, call(SYS_open, (long)"notes.txt", O_RDONLY, 0), (long)text, sizeof text);
    call(SYS_mkdir, (long)"made", 0777, 0);
    call(SYS_write, call(SYS_creat, (long)"made/notes", 0666, 0), (long)text, length);
    call(SYS_write, 1, (long)"to stdout\n", 10);
    call(SYS_write, 2, (long)"to stderr\n", 10);
    call(SYS_exit, 0, 0, 0);
}
