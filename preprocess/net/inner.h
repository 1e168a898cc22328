/* Finds the IP packet inside a tag or a tunnel. Vendors have dozens of these, and a tunnel's port
 * is only a custom, but what they all carry can be known by its own header. */
#pragma once

#include "nfs/excerpt.h"

/* Geneve's longest header, and an Ethernet header with several tags. */
enum { INNER_OFFSET_LIMIT = 320 };

/* Returns false if there is none. */
bool inner_find_ip(const Excerpt *payload, size_t *offset);
