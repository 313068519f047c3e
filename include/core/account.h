#include "core/alarm.h" /* SHIM */
