/*
 * The memfd holds a header and then cells, each with one version of one item. Other releases read
 * it, so the layout is fixed.
 *
 * A commit writes CELL_NEW cells, marks those that they replace as CELL_REPLACED, and then sets
 * `committing`. That one instruction decides: if the next server finds the flag set it finishes the
 * commit, and otherwise it undoes the marks.
 */
#include "state/handover.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "os/log.h"

enum {
	CELLS_START = 64 * 1024, /* a multiple of any page size */
	FIRST_CELLS_SIZE = 64 * 1024,
	CELL_UNIT = 32, /* bytes */
	/* Of the sizes of cells, these first ones grow by a unit, and the rest double. */
	EVEN_CLASSES = 16,
	CLASS_COUNT = 36,
	SPARE_CAPACITY_MAX = 64 * 1024
};

enum cell_state {
	CELL_FREE,
	CELL_NEW,
	CELL_LIVE,
	CELL_REPLACED,
};

struct header {
	uint32_t version;
	uint32_t committing;
	uint32_t units_used; /* by cells, free ones included */
	uint32_t unused;
	union {
		uint32_t length;
		uint8_t bytes[HANDOVER_INBOX_SIZE];
	} inbox;
	uint64_t current_request;
};

struct cell {
	uint8_t state;
	uint8_t tag;
	uint8_t size_class;
	uint8_t unused;
	uint32_t length; /* of `bytes`; in a free cell, the next free one of its class */
	uint8_t bytes[];
};

/* A cell's position in units, counted from 1. 0 is none. */
typedef uint32_t cell_t;

/* A handover_item_t has its cell in the low half, and in the high half its place in `touched`. */
static cell_t cell_of(handover_item_t item)
{
	return (cell_t)item;
}

/* Counted from 1. 0 if it has not been touched since the last commit. */
static size_t touch_number(handover_item_t item)
{
	return (size_t)(item >> 32);
}

struct touch {
	handover_item_t *item; /* NULL once it is forgotten */
	const struct handover_kind *kind;
};

static struct {
	int fd;
	struct header *header;
	uint8_t *cells;
	size_t size;              /* of `cells` */
	cell_t free[CLASS_COUNT]; /* the first free cell of each class */
	struct buffer touched;    /* a struct touch for each item that the next commit packs */
	struct buffer marked;     /* the cell_t of each cell that is CELL_NEW or CELL_REPLACED */
	struct buffer scratch;
} memory;

/* A kill comes between two instructions, so only the compiler has to be kept in order. */
static void barrier(void)
{
	atomic_signal_fence(memory_order_seq_cst);
}

static struct cell *cell_at(cell_t cell)
{
	return (struct cell *)(void *)(memory.cells + (size_t)(cell - 1) * CELL_UNIT);
}

static uint32_t class_units(unsigned int size_class)
{
	return size_class < EVEN_CLASSES ? size_class + 1
					 : 2U * EVEN_CLASSES << (size_class - EVEN_CLASSES);
}

static _Noreturn void exit_for_lack_of_memory(void)
{
	log_message(LOG_ERR, "out of memory for the state that is kept for the next server");
	_exit(EXIT_FAILURE);
}

static void free_cell(cell_t cell)
{
	struct cell *head = cell_at(cell);

	head->state = CELL_FREE;
	barrier();
	head->length = memory.free[head->size_class];
	memory.free[head->size_class] = cell;
}

/* Makes a cell live or free: as it is after the commit, or as it was before. */
static void resolve(cell_t cell, bool committed)
{
	struct cell *head = cell_at(cell);

	if (head->state == CELL_LIVE || head->state == (committed ? CELL_NEW : CELL_REPLACED))
		head->state = CELL_LIVE;
	else
		free_cell(cell);
}

static void end_commit(void)
{
	memory.header->inbox.length = 0;
	memory.header->current_request = 0;
	barrier();
	memory.header->committing = false;
	barrier();
}

static int map(int fd)
{
	struct stat file;

	if (fstat(fd, &file) < 0)
		return -errno;
	memory.fd = fd;
	memory.size = file.st_size > CELLS_START ? (size_t)(file.st_size - CELLS_START)
						 : FIRST_CELLS_SIZE;
	if (ftruncate(fd, (off_t)memory.size + CELLS_START) < 0)
		return -errno;

	/*
	 * MAP_POPULATE spares the inbox any page fault. One could fail while the process is being
	 * killed, and the kernel would then fail the request that it could not copy.
	 */
	void *header = mmap(NULL, sizeof(struct header), PROT_READ | PROT_WRITE,
			    MAP_SHARED | MAP_POPULATE, fd, 0);
	void *cells = mmap(NULL, memory.size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, CELLS_START);

	if (header == MAP_FAILED || cells == MAP_FAILED)
		return -ENOMEM;
	memory.header = header;
	memory.cells = cells;
	return 0;
}

int handover_open(int fd)
{
	const int result = map(fd);
	struct header *header = memory.header;

	if (result < 0)
		return result;
	if (header->version != 0 && header->version != HANDOVER_VERSION) {
		handover_close();
		return -EPROTO;
	}
	header->version = HANDOVER_VERSION;
	for (cell_t cell = 1; cell <= header->units_used;
	     cell += class_units(cell_at(cell)->size_class))
		resolve(cell, header->committing);
	if (header->committing)
		end_commit();
	return 0;
}

void handover_close(void)
{
	if (!memory.header)
		return;
	munmap(memory.header, sizeof(struct header));
	munmap(memory.cells, memory.size);
	buffer_finish(&memory.touched);
	buffer_finish(&memory.marked);
	buffer_finish(&memory.scratch);
	memset(&memory, 0, sizeof(memory));
}

void handover_touch(handover_item_t *item, const struct handover_kind *kind)
{
	if (!memory.header || touch_number(*item))
		return;
	buffer_append(&memory.touched, &(struct touch){item, kind}, sizeof(struct touch));
	if (memory.touched.failed)
		exit_for_lack_of_memory();
	*item |= (uint64_t)(memory.touched.length / sizeof(struct touch)) << 32;
}

static void mark(cell_t cell, enum cell_state state)
{
	cell_at(cell)->state = (uint8_t)state;
	buffer_append(&memory.marked, &cell, sizeof(cell));
}

void handover_forget(handover_item_t *item)
{
	struct touch *touched = (void *)memory.touched.bytes;

	if (memory.header && touch_number(*item))
		touched[touch_number(*item) - 1].item = NULL;
	if (memory.header && cell_of(*item))
		mark(cell_of(*item), CELL_REPLACED);
	*item = 0;
}

bool handover_next(enum handover_tag tag, struct handover_cursor *cursor)
{
	while (memory.header && cursor->next < memory.header->units_used) {
		const cell_t cell = (cell_t)cursor->next + 1;
		const struct cell *head = cell_at(cell);

		cursor->next += class_units(head->size_class);
		if (head->state == CELL_LIVE && head->tag == tag) {
			cursor->item = cell;
			cursor->unpack = (struct unpack){head->bytes, head->bytes + head->length};
			return true;
		}
	}
	return false;
}

static void *struct_around(handover_item_t *item, const struct handover_kind *kind)
{
	return (char *)item - kind->item_offset;
}

void handover_restore_at(struct handover_cursor *cursor, handover_item_t *item,
			 const struct handover_kind *kind)
{
	*item = cursor->item;
	unpack_fields(&cursor->unpack, kind->fields, struct_around(item, kind));
}

bool handover_restore(handover_item_t *item, const struct handover_kind *kind)
{
	struct handover_cursor cursor = {0};

	if (!handover_next(kind->tag, &cursor))
		return false;
	handover_restore_at(&cursor, item, kind);
	return true;
}

static void grow(uint64_t needed)
{
	const uint64_t size = needed + needed / 2;
	void *cells = size > SIZE_MAX / 2 || ftruncate(memory.fd, (off_t)size + CELLS_START) < 0
			      ? MAP_FAILED
			      : mremap(memory.cells, memory.size, (size_t)size, MREMAP_MAYMOVE);

	if (cells == MAP_FAILED)
		exit_for_lack_of_memory();
	memory.cells = cells;
	memory.size = (size_t)size;
}

/* Finds or makes a free cell with room for `length` bytes. */
static cell_t allocate(size_t length)
{
	const uint64_t last_unit = (sizeof(struct cell) + (uint64_t)length - 1) / CELL_UNIT;
	unsigned int size_class = last_unit < EVEN_CLASSES ? (unsigned int)last_unit : EVEN_CLASSES;

	while (class_units(size_class) <= last_unit)
		if (++size_class == CLASS_COUNT)
			exit_for_lack_of_memory();

	cell_t cell = memory.free[size_class];

	if (cell) {
		memory.free[size_class] = cell_at(cell)->length;
		return cell;
	}

	const uint64_t used = (uint64_t)memory.header->units_used + class_units(size_class);

	if (used * CELL_UNIT > memory.size)
		grow(used * CELL_UNIT);
	cell = memory.header->units_used + 1;
	*cell_at(cell) = (struct cell){CELL_FREE, .size_class = (uint8_t)size_class};
	barrier();
	memory.header->units_used = (uint32_t)used;
	return cell;
}

static void write_item(const struct touch *touch)
{
	struct buffer *scratch = &memory.scratch;

	scratch->length = 0;
	pack_fields(scratch, touch->kind->fields, struct_around(touch->item, touch->kind));

	const cell_t cell = allocate(scratch->length);
	struct cell *head = cell_at(cell);

	head->tag = (uint8_t)touch->kind->tag;
	head->length = (uint32_t)scratch->length;
	if (scratch->length)
		memcpy(head->bytes, scratch->bytes, scratch->length);
	mark(cell, CELL_NEW);
	if (cell_of(*touch->item))
		mark(cell_of(*touch->item), CELL_REPLACED);
	*touch->item = cell;
}

/* The first commit has every alarm in it, and later ones do not need that much memory. */
static void empty(struct buffer *buffer)
{
	buffer->length = 0;
	if (buffer->capacity > SPARE_CAPACITY_MAX)
		buffer_finish(buffer);
}

void handover_commit(void)
{
	if (!memory.header || (!memory.touched.length && !memory.marked.length &&
			       !memory.header->inbox.length && !memory.header->current_request))
		return;

	const struct touch *touched = (const void *)memory.touched.bytes;

	for (size_t i = 0; i < memory.touched.length / sizeof(*touched); i++)
		if (touched[i].item)
			write_item(&touched[i]);
	if (memory.marked.failed || memory.scratch.failed)
		exit_for_lack_of_memory();
	barrier();
	memory.header->committing = true;
	barrier();

	const cell_t *marked = (const void *)memory.marked.bytes;

	for (size_t i = 0; i < memory.marked.length / sizeof(*marked); i++)
		resolve(marked[i], true);
	end_commit();
	empty(&memory.touched);
	empty(&memory.marked);
}

void *handover_inbox(void)
{
	return memory.header->inbox.bytes;
}

void handover_set_current_request(uint64_t unique)
{
	if (memory.header)
		memory.header->current_request = unique;
	barrier();
}

uint64_t handover_current_request(void)
{
	return memory.header->current_request;
}
