/* A circular, doubly linked list whose links live inside the items. */
#ifndef ALARMFS_CORE_LIST_H
#define ALARMFS_CORE_LIST_H

#include <stdbool.h>
#include <stddef.h>

struct list {
	struct list *next;
	struct list *previous;
};

#define container_of(pointer, type, member)                                                        \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define const_container_of(pointer, type, member)                                                  \
	((const type *)(const void *)((const char *)(pointer)-offsetof(type, member)))

/* The body may remove `link`, but no other item. */
#define list_for_each(link, head)                                                                  \
	for (struct list * (link) = (head)->next, *link##_next = (link)->next; (link) != (head);   \
	     (link) = link##_next, link##_next = (link)->next)

static inline void list_init(struct list *list)
{
	list->next = list;
	list->previous = list;
}

/* Given a link rather than a head, this says whether the link is in no list. */
static inline bool list_is_empty(const struct list *list)
{
	return list->next == list;
}

static inline void list_append(struct list *head, struct list *link)
{
	link->next = head;
	link->previous = head->previous;
	head->previous->next = link;
	head->previous = link;
}

/* Harmless for a link that is in no list. */
static inline void list_remove(struct list *link)
{
	link->previous->next = link->next;
	link->next->previous = link->previous;
	list_init(link);
}

/* Removes and returns the first link, or NULL. */
static inline struct list *list_pop(struct list *head)
{
	struct list *first = head->next;

	if (first == head)
		return NULL;
	head->next = first->next;
	head->next->previous = head;
	list_init(first);
	return first;
}

#endif
