/* UDP, in batches. What does not fit a socket or the queue is dropped, and the client sends again.
 */
#include "tools/server/loop.h"

#include <netinet/in.h>
#include <sys/socket.h>

enum { DATAGRAM_BATCH = 32, DATAGRAM_LIMIT = 64 * 1024 };

/* `control` names the address that the call came to, so that the reply leaves from the same. */
typedef struct DatagramPeer {
    _Alignas(struct cmsghdr) uint8_t control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
    struct sockaddr_in6 address; /* the larger kind */
    socklen_t address_size;
    size_t control_size;
} DatagramPeer;

typedef struct Datagram {
    DatagramPeer sender;
    struct iovec vector;
    uint8_t call[DATAGRAM_LIMIT];
    uint8_t reply[DATAGRAM_REPLY_LIMIT];
} Datagram;

typedef struct Datagrams {
    struct mmsghdr calls[DATAGRAM_BATCH];
    struct mmsghdr replies[DATAGRAM_BATCH];
    Datagram items[DATAGRAM_BATCH];
} Datagrams;

Datagrams *datagram_buffers(void)
{
    return NEW(Datagrams);
}

static struct msghdr header_for(DatagramPeer *sender, struct iovec *vector)
{
    return (struct msghdr){.msg_name = &sender->address,
                           .msg_namelen = sender->address_size,
                           .msg_iov = vector,
                           .msg_iovlen = 1,
                           .msg_control = sender->control,
                           .msg_controllen = sender->control_size};
}

static int receive_batch(const Server *server)
{
    Datagrams *batch = server->datagrams;
    for (size_t i = 0; i < DATAGRAM_BATCH; i++) {
        Datagram *item = &batch->items[i];
        item->sender.address_size = sizeof item->sender.address;
        item->sender.control_size = sizeof item->sender.control;
        item->vector = (struct iovec){item->call, sizeof item->call};
        batch->calls[i].msg_hdr = header_for(&item->sender, &item->vector);
    }
    return recvmmsg(server->datagram, batch->calls, DATAGRAM_BATCH, 0, NULL);
}

/* True if the item's vector now holds a reply to send at once. */
static bool answer_one(Server *server, Datagram *item, const struct mmsghdr *call)
{
    DatagramPeer *sender = &item->sender;
    sender->address_size = call->msg_hdr.msg_namelen;
    sender->control_size = call->msg_hdr.msg_controllen;
    Bytes address = {(const uint8_t *)&sender->address, sender->address_size};
    size_t size = service_answer_datagram(&server->service, address,
                                          (Bytes){item->call, call->msg_len}, item->reply);
    item->vector = (struct iovec){item->reply, size};
    if (size > 0 && server_queues(server))
        workers_hold(&server->workers, &(HeldReply){.arrival = server->arrival,
                                                    .address = KEY_OF(*sender),
                                                    .reply = {item->reply, size}});
    return size > 0 && !server_queues(server);
}

void datagram_handle(Server *server)
{
    Datagrams *batch = server->datagrams;
    int received = receive_batch(server);
    int count = 0;
    for (int i = 0; i < received && !server_queue_is_full(server); i++) {
        Datagram *item = &batch->items[i];
        if (answer_one(server, item, &batch->calls[i]))
            batch->replies[count++].msg_hdr = header_for(&item->sender, &item->vector);
    }
    for (int done = 0, sent; done < count; done += MAX(sent, 1))
        sent = sendmmsg(server->datagram, batch->replies + done, (unsigned)(count - done), 0);
}

void datagram_deliver(Server *server, const HeldReply *held)
{
    DatagramPeer sender;
    memcpy(&sender, held->address.data, sizeof sender);
    struct iovec vector = {(void *)held->reply.data, held->reply.size};
    struct msghdr header = header_for(&sender, &vector);
    sendmsg(server->datagram, &header, 0);
}
