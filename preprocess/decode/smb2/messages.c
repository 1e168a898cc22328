#include "preprocess/decode/smb2/messages.h"

#include "base/hash.h"
#include "preprocess/decode/smb2/call.h"

enum {
    WRITE_HEAD_SIZE = 128, /* with enough data to know a pipe's */
    READ_HEAD_SIZE = 1024, /* with enough data to tell it from a hole */
    DIGEST_SIZE = 128,
    LARGEST_LISTING = 8 * 1024 * 1024 + 1024, /* as Windows and Samba allow */
};

size_t smb_messages_wanted(Bytes header)
{
    uint16_t command = smb_get16(header, AT_COMMAND);
    if (!smb_is_header(header))
        return READ_HEAD_SIZE;
    if (!(smb_get32(header, AT_FLAGS) & FLAG_IS_REPLY))
        return command == SMB_WRITE ? WRITE_HEAD_SIZE : CALL_HEAD_LIMIT;
    return command == SMB_QUERY_DIRECTORY ? LARGEST_LISTING : READ_HEAD_SIZE;
}

/* The domain and the user in NTLM's AUTHENTICATE message ([MS-NLMP], section 2.2.1.3), or 0. */
static uint64_t hash_of_user(Bytes request)
{
    enum { AT_DOMAIN = 28, AT_USER = 36 };
    static const char start[] = "NTLMSSP\0\3\0\0";
    const uint8_t *found = memmem(request.data, request.size, start, sizeof start);
    if (!found)
        return 0;
    const Bytes ntlm = smb_from(request, (size_t)(found - request.data));
    uint64_t hash = 0;
    for (size_t at = AT_DOMAIN; at <= AT_USER; at += AT_USER - AT_DOMAIN)
        hash = smb_hash_name(smb_span(ntlm, smb_get32(ntlm, at + 4), smb_get16(ntlm, at)), hash);
    return hash;
}

/* A related request takes the session, the tree and the file of the one before. A file that a
 * CREATE is yet to open goes by that request's number. */
static void follow_compound(SmbStream *stream, const Route *route, Bytes request)
{
    uint16_t command = smb_get16(request, AT_COMMAND);
    size_t at_file = smb_file_id_place(command);
    const SmbFileId file = smb_get_file_id(request, at_file);
    bool is_related = smb_get32(request, AT_FLAGS) & FLAG_IS_RELATED;
    if (!is_related || stream->has_gap) {
        stream->session = smb_get64(request, AT_SESSION_ID);
        stream->tree = smb_get32(request, AT_TREE_ID);
    }
    if (command == SMB_CREATE)
        stream->file = (SmbFileId){
            UINT64_MAX, hash_pair(route->call_channel, smb_get64(request, AT_MESSAGE_ID))};
    else if (at_file && (!is_related || stream->has_gap || file.transient != UINT64_MAX))
        stream->file = file;
}

static void put_number(uint8_t *at, uint64_t number, size_t size)
{
    number = htole64(number);
    memcpy(at, &number, size);
}

/* Makes a request stand on its own. What proves a user's password is not kept. */
static Bytes complete_request(const SmbStream *stream, Bytes request, uint8_t room[CALL_HEAD_LIMIT])
{
    enum { BEFORE_TOKEN = SMB_HEADER_SIZE + 24 };
    bool logs_on = smb_get16(request, AT_COMMAND) == SMB_SESSION_SETUP;
    const SmbFileId subject = logs_on ? (SmbFileId){hash_of_user(request)} : stream->file;
    request.size = MIN(request.size, logs_on ? BEFORE_TOKEN : smb_messages_wanted(request));
    bytes_copy(room, request);
    put_number(room + AT_SESSION_ID, stream->session, sizeof stream->session);
    put_number(room + AT_TREE_ID, stream->tree, sizeof stream->tree);
    put_number(room + AT_SUBJECT, subject.persistent, sizeof subject.persistent);
    put_number(room + AT_SUBJECT + sizeof(uint64_t), subject.transient, sizeof subject.transient);
    return (Bytes){room, request.size};
}

/* A CANCEL has no reply, and a CHANGE_NOTIFY may wait for days. */
static bool is_paired(uint16_t command)
{
    return command != SMB_CANCEL && command != SMB_CHANGE_NOTIFY;
}

static void take_request(TcpStreams *streams, Route *route, SmbStream *stream,
                         const Message *message)
{
    const Bytes request = message->bytes.head;
    uint16_t command = smb_get16(request, AT_COMMAND);
    follow_compound(stream, route, request);
    if (!is_paired(command)) {
        streams->tallies[TALLY_SMB_REQUESTS]++;
        streams->tallies[command == SMB_CANCEL ? TALLY_SMB_UPKEEP : TALLY_SMB_NOTICES]++;
        return;
    }
    uint8_t room[CALL_HEAD_LIMIT];
    Sighting sighting = {
        .time = message->last_seen,
        .channel = route->call_channel,
        .xid = smb_get32(request, AT_MESSAGE_ID),
        .message = excerpt_whole(complete_request(stream, request, room)),
        .digest = hash_bytes((Bytes){request.data, MIN(request.size, DIGEST_SIZE)}, 0),
        .passage.sender = (uint32_t)hash_mix(stream->session),
        .is_ping = true, /* another channel has numbers of its own */
        .is_sent_once = true,
        .doubtful = message->doubtful,
    };
    messages_place_call(streams->messages, route, &sighting);
    pairing_call(messages_pairing(streams->messages), &sighting);
}

/* A lock that had to wait is taken where it is granted. So its request is entered once more, with
 * the flag of a reply that was put off. */
static void enter_granted_lock(Messages *messages, const Route *route, const Sighting *reply)
{
    Pairing *pairing = messages_pairing(messages);
    const Excerpt *waiting = pairing_find(pairing, reply->channel, reply->xid);
    if (!waiting || smb_get16(waiting->head, AT_COMMAND) != SMB_LOCK ||
        !smb_is_header(waiting->head))
        return;
    uint8_t room[CALL_HEAD_LIMIT];
    Sighting again = *reply;
    again.message = excerpt_whole((Bytes){room, MIN(waiting->head.size, sizeof room)});
    memcpy(room, waiting->head.data, again.message.size);
    room[AT_FLAGS] |= FLAG_IS_ASYNC;
    again.digest = hash_pair(reply->channel, (uint64_t)reply->time);
    const Flow flow = flow_reversed(&route->flow);
    Route back = route_of(&flow, true);
    messages_place_call(messages, &back, &again);
    pairing_reply(pairing, reply);
    pairing_call(pairing, &again);
}

static void take_reply(TcpStreams *streams, const Route *route, SmbStream *stream,
                       const Message *message)
{
    const Bytes head = message->bytes.head;
    const Sighting reply = {message->first_seen, route->reply_channel,
                            smb_get32(head, AT_MESSAGE_ID), message->bytes};
    Pairing *pairing = messages_pairing(streams->messages);
    if (stream->has_gap)
        stream->gap_time = reply.time;
    if (smb_get64(head, AT_MESSAGE_ID) ==
        UINT64_MAX) { /* a break, which the server sends unasked */
        streams->tallies[TALLY_SMB_BREAKS]++;
        return;
    }
    bool is_interim =
        (smb_get32(head, AT_FLAGS) & FLAG_IS_ASYNC) && smb_get32(head, AT_STATUS) == NT_PENDING;
    if (is_interim || !is_paired(smb_get16(head, AT_COMMAND)))
        return;
    /* Paths mean what they did at the time, so a call whose reply was lost cannot be left to wait.
     */
    if (stream->gap_time && !pairing_give_up_overtaken(pairing, &reply, stream->gap_time))
        stream->gap_time = 0;
    if (smb_lock_was_put_off(head))
        enter_granted_lock(streams->messages, route, &reply);
    pairing_reply(pairing, &reply);
}

/* A client may ask for SMB2 in SMB1's NEGOTIATE. That is answered as a request with the number 0.
 */
static void take_smb1(TcpStreams *streams, Route *route, SmbStream *stream, Message message)
{
    enum { AT_SMB1_COMMAND = 4, AT_SMB1_FLAGS = 9, SMB1_NEGOTIATE = 0x72, SMB1_IS_REPLY = 0x80 };
    static const uint8_t negotiate[SMB_HEADER_SIZE] = {FORM_SMB2, 'S', 'M', 'B', SMB_HEADER_SIZE};
    const Bytes head = message.bytes.head;
    if (smb_get8(head, AT_SMB1_FLAGS) & SMB1_IS_REPLY)
        return;
    message.bytes = excerpt_whole(KEY_OF(negotiate));
    if (smb_get8(head, AT_SMB1_COMMAND) == SMB1_NEGOTIATE &&
        memmem(head.data, head.size, "SMB 2.", strlen("SMB 2.")))
        take_request(streams, route, stream, &message);
    else
        streams->tallies[TALLY_SMB1]++;
}

bool smb_messages_take(TcpStreams *streams, Route *route, SmbStream *stream, const Message *command)
{
    const Bytes head = command->bytes.head;
    if (smb_has_form(head, FORM_SMB1))
        take_smb1(streams, route, stream, *command);
    else if (smb_has_form(head, FORM_ENCRYPTED))
        streams->tallies[TALLY_SMB_ENCRYPTED]++;
    else if (smb_has_form(head, FORM_COMPRESSED))
        streams->tallies[TALLY_SMB_COMPRESSED]++;
    else if (!smb_is_header(head))
        return false;
    else if (head.size < SMB_HEADER_SIZE)
        streams->tallies[smb_get32(head, AT_FLAGS) & FLAG_IS_REPLY ? TALLY_UNREADABLE_REPLIES
                                                                   : TALLY_UNREADABLE_CALLS]++;
    else if (smb_get32(head, AT_FLAGS) & FLAG_IS_REPLY)
        take_reply(streams, route, stream, command);
    else
        take_request(streams, route, stream, command);
    stream->has_gap = false;
    return true;
}
