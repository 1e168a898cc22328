/* Sees a client's whole messages in clear text, each as it would read under AUTH_SYS. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

typedef struct TappedMessage {
    int socket; /* open and connected: it tells the addresses */
    bool is_datagram;
    bool is_call;
    Nanos time;
    Bytes head; /* the message is these two, with no record mark */
    Bytes rest;
} TappedMessage;

/* Several threads may call it at once. */
typedef struct MessageTap {
    void (*see)(struct MessageTap *tap, const TappedMessage *message);
} MessageTap;
