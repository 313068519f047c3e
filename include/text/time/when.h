#include "text/when.h" /* SHIM */
