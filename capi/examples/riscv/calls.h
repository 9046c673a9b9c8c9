// The system calls. The number is in a7, the arguments in a0 and a1, and the result in a0, or -1.

enum {
    EXIT,     // (status)
    FORK,     // gives the child's number, and 0 to the child
    WAIT,     // (child, &status)
    PRINT,    // (text, len)
    MAP_DATA, // (address, len): maps the data file, shared
    SYNC,
};

// The status of a process whose fault could not be served.
enum { KILLED = 255 };
