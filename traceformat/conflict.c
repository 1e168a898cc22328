#include "traceformat/conflict.h"

static uint8_t add_claim(Claim *claims, uint8_t count, ObjectId object, bool exclusive)
{
    if (object == NO_OBJECT)
        return count;
    for (uint8_t i = 0; i < count; i++) {
        if (claims[i].object == object) {
            claims[i].exclusive |= exclusive;
            return count;
        }
    }
    claims[count] = (Claim){object, exclusive};
    return (uint8_t)(count + 1);
}

uint8_t record_claims(const Record *record, Strictness strictness, Claim claims[CLAIM_LIMIT])
{
    bool modifies = record_modifies(record);
    bool holds_state = op_changes_state(record->op);
    bool loose = (record->flags & RECORD_LOOSE) && strictness == CLAIM_AS_MARKED;
    bool alone = modifies || record->op == OP_COMMIT || (record->flags & RECORD_CONTINUES) ||
                 (holds_state && !record_has_name(record));
    uint8_t count = add_claim(claims, 0, record->object, alone && !loose);
    count = add_claim(claims, count, record->other, record->op == OP_RENAME && !loose);
    count = add_claim(claims, count, record->subject,
                      modifies || holds_state || (record->flags & RECORD_BINDS));
    count = add_claim(claims, count, record->replaced, true);
    if (record->flags & RECORD_MOVES_FOLDER)
        count = add_claim(claims, count, record->tree_lock, true);
    if (strictness == CLAIM_STRICTLY && (modifies || op_lists(record->op)))
        count = add_claim(claims, count, record->tree_lock, !modifies);
    return count;
}
