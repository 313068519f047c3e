#include "os/privilege.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/capability.h>
#include <sys/prctl.h>

#define BIT(capability) (UINT64_C(1) << (capability))
#define SERVER_NEEDS (BIT(CAP_WAKE_ALARM) | BIT(CAP_BLOCK_SUSPEND) | BIT(CAP_SYS_TIME))
#define SUPERVISOR_NEEDS                                                                           \
	(SERVER_NEEDS | BIT(CAP_SYS_ADMIN) | BIT(CAP_SETPCAP) | BIT(CAP_DAC_READ_SEARCH) |         \
	 BIT(CAP_DAC_OVERRIDE))

enum {
	CAPABILITIES_MAX = 64
};

static bool has_sys_admin(void)
{
	cap_t held = cap_get_proc();
	cap_flag_value_t value = CAP_CLEAR;

	if (held)
		cap_get_flag(held, CAP_SYS_ADMIN, CAP_EFFECTIVE, &value);
	cap_free(held);
	return value == CAP_SET;
}

int privilege_drop_to(enum privilege_role role)
{
	const uint64_t needs = role == PRIVILEGE_SERVER ? SERVER_NEEDS : SUPERVISOR_NEEDS;
	/*
	 * Without CAP_SYS_ADMIN, mounting takes the set-uid fusermount3. A smaller bounding set or
	 * no_new_privs would keep that from working.
	 */
	const bool limits_exec = has_sys_admin();

	/* Such a supervisor drops nothing: its servers must inherit its ambient capabilities. */
	if (!limits_exec && role == PRIVILEGE_SUPERVISOR)
		return 0;

	cap_t held = cap_get_proc();

	if (!held)
		return -errno;
	cap_clear_flag(held, CAP_INHERITABLE);
	for (cap_value_t capability = 0; capability < CAPABILITIES_MAX; capability++) {
		if (needs & BIT(capability))
			continue;
		if (limits_exec)
			prctl(PR_CAPBSET_DROP, (long)capability, 0L, 0L, 0L);
		cap_set_flag(held, CAP_EFFECTIVE, 1, &capability, CAP_CLEAR);
		cap_set_flag(held, CAP_PERMITTED, 1, &capability, CAP_CLEAR);
	}
	if (limits_exec)
		prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L);

	const int result = cap_set_proc(held) < 0 ? -errno : 0;

	cap_free(held);
	return result;
}
