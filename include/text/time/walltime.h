#include "text/reason.h" /* SHIM */
