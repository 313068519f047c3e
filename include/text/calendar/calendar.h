#include "text/calendar.h" /* SHIM */
