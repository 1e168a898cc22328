/* The worker's end of the socket that carries engines' completions. It is apart from that of the
 * barriers, since other threads use it. The last two are the hooks in Ranks. */
#pragma once

#include "replay/cluster/ranks.h"

void peer_link_init(int socket);
void peer_link_post(uint32_t rank, uint32_t engine, Bytes completions);
bool peer_link_listen(CompletionHandler *handler, void *context, Error *error);
