#include "power/lid.h"

#define POLL_STEP NSEC_PER_SEC

static void pack_lid(const handover_item_t *item, struct buffer *pack)
{
	const struct lid *lid = const_container_of(item, struct lid, item);

	pack_number(pack, lid->use);
	pack_number(pack, lid->is_closed);
	pack_number(pack, lid->was_opened);
}

static const struct handover_kind lid_kind = {HANDOVER_LOGIND, .pack = pack_lid};

static void set_use(struct lid *lid, enum lid_use use)
{
	lid->use = use;
	handover_touch(&lid->item, &lid_kind);
}

static void on_answer(void *context, int closed, const char *cause)
{
	struct lid *lid = context;

	(void)cause;
	lid->was_opened |= lid->is_closed && closed == 0;
	lid->is_closed = closed > 0;
	set_use(lid, lid->is_closed && lid->use != LID_IN_USE ? LID_KEPT_CLOSED : LID_IN_USE);
}

void lid_look(struct lid *lid)
{
	if (logind_is_there(lid->logind))
		logind_get_flag(lid->logind, &lid->call, "LidClosed",
				(struct completion){on_answer, lid});
}

static void on_poll(void *context)
{
	lid_look(context);
}

void lid_update(struct lid *lid, bool held)
{
	if (!held && lid->use != LID_UNKNOWN)
		set_use(lid, LID_UNKNOWN);
	if (held && lid->use == LID_UNKNOWN && !lid->call.slot)
		lid_look(lid);
	if (lid->use != LID_KEPT_CLOSED)
		timer_arm(&lid->poll, NSEC_NEVER);
	else if (lid->poll.armed == NSEC_NEVER && !lid->call.slot)
		timer_arm_after(&lid->poll, POLL_STEP);
	logind_inhibit(lid->logind, INHIBITOR_LID, lid->use == LID_KEPT_CLOSED);
}

void lid_before_sleep(struct lid *lid)
{
	lid->is_closed = lid->was_opened = false;
	handover_touch(&lid->item, &lid_kind);
	lid_look(lid);
}

void lid_after_sleep(struct lid *lid)
{
	if (lid->use == LID_IN_USE)
		set_use(lid, LID_UNKNOWN);
}

int lid_init(struct lid *lid, struct logind *logind, struct loop *loop)
{
	struct handover_cursor cursor = {0};

	*lid = (struct lid){.logind = logind};
	if (handover_next(HANDOVER_LOGIND, &cursor)) {
		lid->item = cursor.item;
		lid->use = (enum lid_use)unpack_number(&cursor.unpack);
		lid->is_closed = unpack_number(&cursor.unpack);
		lid->was_opened = unpack_number(&cursor.unpack);
	}
	return timer_init(&lid->poll, loop, BASE_MONOTONIC, TIMER_PLAIN,
			  (struct callback){on_poll, lid});
}

void lid_finish(struct lid *lid)
{
	logind_cancel(&lid->call);
	timer_finish(&lid->poll);
}
