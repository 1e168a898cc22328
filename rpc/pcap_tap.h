/* A tap that writes the messages as a pcap file. The addresses, ports and times are the true ones.
 * The packets around the messages are made up, so the file shows nothing of TCP's own behavior. */
#pragma once

#include "base/error.h"
#include "rpc/message_tap.h"

/* Once it holds `limit` bytes, the older half of them goes. */
MessageTap *pcap_tap_open(uint64_t limit, Error *error);
/* What comes from now on is kept only while there is room for it. */
void pcap_tap_keep_all_so_far(MessageTap *tap);
/* How many messages there was no room for. */
uint64_t pcap_tap_dropped(MessageTap *tap);
/* Only the file's owner may read it. Nobody may use the tap any more. */
bool pcap_tap_save(MessageTap *tap, const char *path, Error *error);
/* Takes NULL. */
void pcap_tap_close(MessageTap *tap);
