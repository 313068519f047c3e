#include "state/store.h" /* SHIM */
