#include "core/account.h"

#include <stdlib.h>

void accounts_finish(struct accounts *accounts)
{
	for (size_t i = 0; i < ACCOUNT_BUCKETS; i++) {
		while (accounts->buckets[i]) {
			struct account *account = accounts->buckets[i];

			accounts->buckets[i] = account->next;
			free(account->name);
			free(account->refusal);
			free(account);
		}
	}
}

struct account *accounts_get(struct accounts *accounts, uid_t uid)
{
	struct account **link = &accounts->buckets[uid % ACCOUNT_BUCKETS];

	while (*link && (*link)->uid != uid)
		link = &(*link)->next;
	if (!*link) {
		*link = calloc(1, sizeof(**link));
		if (*link)
			(*link)->uid = uid;
	}
	return *link;
}

struct account *accounts_next(const struct accounts *accounts, const struct account *account)
{
	if (account && account->next)
		return account->next;
	for (size_t i = account ? account->uid % ACCOUNT_BUCKETS + 1 : 0; i < ACCOUNT_BUCKETS; i++)
		if (accounts->buckets[i])
			return accounts->buckets[i];
	return NULL;
}
