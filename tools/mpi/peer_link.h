/* The worker's end of the socket that carries engines' notes. It is apart from that of the
 * meetings, since other threads use it. The last two are the hooks in Ranks. */
#pragma once

#include "replay/cluster/ranks.h"

void courier_init(int socket);
void courier_post(uint32_t rank, uint32_t engine, Bytes notes);
bool courier_listen(NoteHandler *handler, void *context, Error *error);
