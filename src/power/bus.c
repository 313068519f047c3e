#include "power/bus.h"

#if HAVE_BUS

#include <stdlib.h>
#include <string.h>

#define RECONNECT_PAUSE NSEC_PER_SEC

/* Messages handled in one turn of the loop. The limit keeps a flood from delaying a fire. */
enum {
	MESSAGES_PER_TURN = 16
};

static void disconnect(struct bus *bus)
{
	loop_unwatch(bus->loop, &bus->watch);
	if (bus->connection)
		bus->closed.run(bus->closed.context);
	bus->connection = sd_bus_close_unref(bus->connection);
}

static int connect_to_bus(struct bus *bus)
{
	const char *address = getenv("DBUS_SYSTEM_BUS_ADDRESS");
	int result = sd_bus_new(&bus->connection);

	if (result >= 0)
		result = sd_bus_set_address(bus->connection,
					    address ? address
						    : "unix:path=/run/dbus/system_bus_socket");
	if (result >= 0)
		result = sd_bus_set_bus_client(bus->connection, true);
	/* Waits for the socket with inotify, not by polling. */
	if (result >= 0)
		result = sd_bus_set_watch_bind(bus->connection, true);
	if (result >= 0)
		result = sd_bus_start(bus->connection);
	if (result >= 0)
		bus->opened.run(bus->opened.context);
	return result;
}

void bus_update(struct bus *bus)
{
	uint64_t timeout = 0;

	if (!bus->connection)
		return;

	const int fd = sd_bus_get_fd(bus->connection);
	const int events = sd_bus_get_events(bus->connection);

	/* poll(2) and epoll(7) give these events the same values. */
	if (fd >= 0 && events >= 0 && loop_watch(bus->loop, &bus->watch, fd, (uint32_t)events) == 0)
		sd_bus_get_timeout(bus->connection, &timeout);
	timer_arm(&bus->timer,
		  timeout == UINT64_MAX ? NSEC_NEVER : (nsec_t)timeout * NSEC_PER_USEC);
}

bool bus_is_from(sd_bus_message *message, const char *name)
{
	const char *sender = sd_bus_message_get_sender(message);

	return sender && strcmp(sender, name) == 0;
}

static void on_ready(void *context)
{
	struct bus *bus = context;

	if (!bus->connection && connect_to_bus(bus) < 0) {
		disconnect(bus); /* the address is at fault, so trying again is no use */
		return;
	}

	int result = 1;

	/* The library may close this descriptor and open another. */
	loop_unwatch(bus->loop, &bus->watch);
	for (unsigned int i = 0; i < MESSAGES_PER_TURN && result > 0; i++)
		result = sd_bus_process(bus->connection, NULL);
	if (result < 0) {
		disconnect(bus);
		timer_arm_after(&bus->timer, RECONNECT_PAUSE);
	}
	bus_update(bus);
}

int bus_init(struct bus *bus, struct loop *loop, struct callback opened, struct callback closed)
{
	const struct callback ready = {on_ready, bus};

	*bus = (struct bus){
		.loop = loop,
		.watch = {.fd = -1, .ready = ready},
		.opened = opened,
		.closed = closed,
	};

	const int result = timer_init(&bus->timer, loop, BASE_MONOTONIC, TIMER_PLAIN, ready);

	if (result == 0)
		on_ready(bus);
	return result;
}

void bus_finish(struct bus *bus)
{
	if (bus->loop)
		disconnect(bus);
	timer_finish(&bus->timer);
}

#endif
