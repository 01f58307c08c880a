#include "results.h"

#include <cpuid.h>

#include "engine.h"
#include "reference.h"

void print_conditions(FILE *out, const struct options *options)
{
    unsigned brand[13] = {0};
    for (size_t i = 0; i < 3; i++)
        __get_cpuid(0x80000002 + (unsigned)i, &brand[4 * i], &brand[4 * i + 1], &brand[4 * i + 2],
                    &brand[4 * i + 3]);
    const struct workload *workload = &options->chosen[0];
    struct th_crypto *crypto = new_crypto(options->crypto);
    fprintf(out, "CPU:        %s\n", (const char *)brand);
    fprintf(out, "Crypto:     %s (%s), %s\n", crypto->driver, crypto->isa,
            th_suite_name(workload->suite));
    fprintf(out, "Checksums:  counted as offloaded, except where a figure says software\n");
    if (workload->privacy == PRIVACY_CRYPTEX)
        fprintf(out, "libsrtp:    left out, as it has no Cryptex; libtwinhop checks the output\n");
    else
        fprintf(out, "libsrtp:    %s, with at most %d peers\n", reference_name(),
                LIBSRTP_PEERS_MAX);
    if (workload->workers > 1)
        fprintf(out, "Workers:    %u at once, with no hand-over; figures are per core\n",
                workload->workers);
    th_crypto_free(crypto);
}

static const struct result *twinhop_on(const struct options *options,
                                       const workload_results *results, const char *name)
{
    for (unsigned i = 0; i < options->count; i++) {
        if (strcmp(options->chosen[i].name, name) == 0)
            return &results[i][ENGINE_TWINHOP];
    }
    return NULL;
}

static void print_ratio(const struct options *options, const workload_results *results,
                        const char *name, const char *base_name)
{
    const struct result *result = twinhop_on(options, results, name);
    const struct result *base = twinhop_on(options, results, base_name);
    if (result && base)
        printf("%s runs at %.2f of %s.\n", name, result->pps / base->pps, base_name);
}

void print_table(const struct options *options, const workload_results *results)
{
    printf(
        "\nMillions of packets sent a second on one core, and (twinhop as a multiple of that)\n\n");
    printf("%-17s%8s%8s%16s%16s%16s%16s\n", "workload", "twinhop", "Gbit/s", "software sums",
           "floor", "libsrtp", "libsrtp-udp");
    for (unsigned i = 0; i < options->count; i++) {
        const struct result *row = results[i];
        printf("%-17s%8.2f%8.1f", options->chosen[i].name, row->pps / 1e6, row->gbps);
        for (unsigned kind = ENGINE_TWINHOP + 1; kind <= ENGINE_LIBSRTP_UDP; kind++) {
            char cell[40] = "-";
            if (row[kind].pps > 0)
                snprintf(cell, sizeof(cell), "%.2f (%.2f)", row[kind].pps / 1e6,
                         row->pps / row[kind].pps);
            printf("%16s", cell);
        }
        putchar('\n');
    }
    putchar('\n');
    for (unsigned i = 0; i < options->count; i++) {
        const struct result *row = results[i];
        if (row[ENGINE_IPSEC_MB].pps > 0)
            printf("%s runs %.2f times as fast on %s as on ipsec-mb.\n", options->chosen[i].name,
                   row->pps / row[ENGINE_IPSEC_MB].pps, options->crypto);
        if (row[ENGINE_VAES].pps > 0)
            printf("%s on vaes: %.2f (%.2f of the floor).\n", options->chosen[i].name,
                   row[ENGINE_VAES].pps / 1e6, row[ENGINE_VAES].pps / row[ENGINE_FLOOR].pps);
    }
    print_ratio(options, results, "rooms-huge", "rooms-small");
    print_ratio(options, results, "meeting-feedback", "meeting");
    print_ratio(options, results, "meeting-cryptex", "meeting");
    print_ratio(options, results, "meeting-rfc6904", "meeting");
}

void print_json(const struct options *options, const workload_results *results)
{
    const char *separator = "[";
    for (unsigned i = 0; i < options->count; i++) {
        for (unsigned kind = 0; kind < ENGINE_KINDS; kind++) {
            const struct result *result = &results[i][kind];
            if (result->pps == 0)
                continue;
            printf(
                "%s\n  {\"workload\": \"%s\", \"engine\": \"%s\", \"pps\": %.0f, \"gbps\": %.3f}",
                separator, options->chosen[i].name, engine_names[kind], result->pps, result->gbps);
            separator = ",";
        }
    }
    puts("\n]");
}
