#include "text/span.h" /* SHIM */
