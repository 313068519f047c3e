#include "os/privilege.h"

#include <errno.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/capability.h>
#include <sys/prctl.h>

#define BIT(capability) (UINT64_C(1) << (capability))

enum {
	CAPABILITIES_MAX = 64
};

#define SERVER_NEEDS (BIT(CAP_WAKE_ALARM) | BIT(CAP_BLOCK_SUSPEND) | BIT(CAP_SYS_TIME))

static const uint64_t needs[PRIVILEGE_ROLE_COUNT] = {
	[PRIVILEGE_SERVER] = SERVER_NEEDS,
	[PRIVILEGE_SUPERVISOR] = SERVER_NEEDS | BIT(CAP_SYS_ADMIN) | BIT(CAP_SETPCAP) |
				 BIT(CAP_DAC_READ_SEARCH) | BIT(CAP_DAC_OVERRIDE),
};

static bool may_mount(void)
{
	cap_t held = cap_get_proc();
	cap_flag_value_t value = CAP_CLEAR;

	if (held)
		cap_get_flag(held, CAP_SYS_ADMIN, CAP_EFFECTIVE, &value);
	cap_free(held);
	return value == CAP_SET;
}

int privilege_keep(enum privilege_role role)
{
	/* One who cannot mount must still be able to run fusermount3, which is set-uid. */
	const bool for_good = may_mount();

	/* Nor may a supervisor lose the ambient capabilities that its servers are to inherit. */
	if (!for_good && role == PRIVILEGE_SUPERVISOR)
		return 0;

	cap_t held = cap_get_proc();

	if (!held)
		return -errno;
	cap_clear_flag(held, CAP_INHERITABLE);
	for (cap_value_t capability = 0; capability < CAPABILITIES_MAX; capability++) {
		if (needs[role] & BIT(capability))
			continue;
		if (for_good)
			prctl(PR_CAPBSET_DROP, (long)capability, 0L, 0L, 0L);
		cap_set_flag(held, CAP_EFFECTIVE, 1, &capability, CAP_CLEAR);
		cap_set_flag(held, CAP_PERMITTED, 1, &capability, CAP_CLEAR);
	}
	if (for_good)
		prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L);

	const int result = cap_set_proc(held) < 0 ? -errno : 0;

	cap_free(held);
	return result;
}
