/* Kerberos tickets, and why there are none. */
#include <gssapi/gssapi_ext.h>
#include <gssapi/gssapi_krb5.h>
#include <inttypes.h>
#include <stdio.h>

#include "base/random.h"
#include "base/text.h"
#include "rpc/gss/context.h"

#define GET_A_TICKET "Get a ticket with kinit, or give a keytab as keytab=FILE."
#define SET_THE_CLOCKS "Set the clocks of this host, the server and the KDC to within five minutes."

static SafeText status_text(uint32_t status, int kind)
{
    OM_uint32 unused = 0;
    gss_buffer_desc text = GSS_C_EMPTY_BUFFER;
    gss_display_status(&(OM_uint32){0}, status, kind, GSS_C_NO_OID, &unused, &text);
    const SafeText safe = text_escape((Bytes){text.value, text.length});
    gss_release_buffer(&unused, &text);
    return safe;
}

bool gss_explain(uint32_t major, uint32_t minor, const char *host, Error *error)
{
    const SafeText detail =
        minor ? status_text(minor, GSS_C_MECH_CODE) : status_text(major, GSS_C_GSS_CODE);
    const char *cause = "Kerberos failed";
    const char *hint = "";
    switch ((krb5_error_code)minor) {
    case KRB5KRB_AP_ERR_SKEW:
    case KRB5KRB_AP_ERR_TKT_NYV:
    case KRB5_KDCREP_SKEW:
        cause = "a clock is wrong", hint = SET_THE_CLOCKS;
        break;
    case KRB5KDC_ERR_S_PRINCIPAL_UNKNOWN:
        error_set(error, "Kerberos knows no service nfs@%s (%s)", host, detail.text);
        return error_hint(error, "Give the name in the server's principal as the target's host, or "
                                 "as servername=NAME.");
    case KRB5_KDC_UNREACH:
    case KRB5_REALM_UNKNOWN:
    case KRB5_REALM_CANT_RESOLVE:
        cause = "no KDC is in reach", hint = "Check the realm in krb5.conf.";
        break;
    default:
        if ((krb5_error_code)minor == KRB5KRB_AP_ERR_TKT_EXPIRED ||
            GSS_ROUTINE_ERROR(major) == GSS_S_CREDENTIALS_EXPIRED)
            cause = "the Kerberos ticket has expired, or this host's clock is wrong",
            hint = GET_A_TICKET;
        else if (GSS_ROUTINE_ERROR(major) == GSS_S_NO_CRED)
            cause = "there is no Kerberos ticket", hint = GET_A_TICKET;
    }
    error_set(error, "%s (%s)", cause, detail.text);
    return error_hint(error, "%s", hint);
}

void gss_tickets_free(GssTickets *tickets)
{
    krb5_context library;
    krb5_ccache cache;
    gss_release_cred(&(OM_uint32){0}, &tickets->credential);
    if (tickets->cache[0] && krb5_init_context(&library) == 0) {
        if (krb5_cc_resolve(library, tickets->cache, &cache) == 0)
            krb5_cc_destroy(library, cache);
        krb5_free_context(library);
    }
    tickets->cache[0] = '\0';
}

static void learn_principal(GssTickets *tickets)
{
    OM_uint32 minor;
    gss_name_t name = GSS_C_NO_NAME;
    gss_buffer_desc text = GSS_C_EMPTY_BUFFER;
    if (gss_inquire_cred(&minor, tickets->credential, &name, NULL, NULL, NULL) == GSS_S_COMPLETE &&
        gss_display_name(&minor, name, &text, NULL) == GSS_S_COMPLETE)
        snprintf(tickets->principal, sizeof tickets->principal, "%.*s", (int)text.length,
                 (const char *)text.value);
    gss_release_buffer(&minor, &text);
    gss_release_name(&minor, &name);
}

static bool acquire(GssTickets *tickets, const gss_key_value_set_desc *store, Error *error)
{
    OM_uint32 minor = 0;
    OM_uint32 major = GSS_S_COMPLETE;
    gss_name_t name = GSS_C_NO_NAME;
    gss_buffer_desc text = {strlen(tickets->principal), tickets->principal};
    if (text.length > 0)
        major = gss_import_name(&minor, &text, GSS_KRB5_NT_PRINCIPAL_NAME, &name);
    if (major == GSS_S_COMPLETE)
        major = gss_acquire_cred_from(&minor, name, GSS_C_INDEFINITE,
                                      &(gss_OID_set_desc){1, gss_mech_krb5}, GSS_C_INITIATE, store,
                                      &tickets->credential, NULL, NULL);
    gss_release_name(&(OM_uint32){0}, &name);
    if (major != GSS_S_COMPLETE)
        return gss_explain(major, minor, "", error);
    learn_principal(tickets);
    return true;
}

/* Into a cache of their own, so that the user's is left as it is. */
static bool acquire_from_keytab(GssTickets *tickets, const char *keytab, Error *error)
{
    snprintf(tickets->cache, sizeof tickets->cache, "MEMORY:nfsplay-%016" PRIx64, random_unique());
    gss_key_value_element_desc places[] = {{"ccache", tickets->cache}, {"client_keytab", keytab}};
    if (acquire(tickets, &(gss_key_value_set_desc){*keytab ? 2 : 1, places}, error))
        return true;
    error_prefix(error, "no ticket for %s from %s%s",
                 tickets->principal[0] ? text_safe(tickets->principal).text : "any principal",
                 *keytab ? "keytab=" : "the client keytab", text_safe(keytab).text);
    return error_hint(error,
                      "Check with klist -k that the keytab has the principal's current key.");
}

bool gss_tickets_renew(GssTickets *tickets, const char *keytab, Error *error)
{
    gss_tickets_free(tickets);
    if (tickets->only_keytab)
        return acquire_from_keytab(tickets, keytab, error);
    return (tickets->principal[0] && acquire_from_keytab(tickets, keytab, &(Error){0})) ||
           acquire(tickets, GSS_C_NO_CRED_STORE, error);
}
