#include "results.h"

#include <cpuid.h>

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
    if (workload->privacy == PRIVACY_CRYPTEX &&
        options->chosen[options->count - 1].privacy == PRIVACY_CRYPTEX)
        fprintf(out, "libsrtp:    left out, as it has no Cryptex before 2.8; libtwinhop checks the "
                     "output\n");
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

static void print_cell(const struct result *twinhop, const struct result *other, bool with_multiple)
{
    char cell[40] = "-";
    if (other->pps > 0)
        snprintf(cell, sizeof(cell), with_multiple ? "%.2f (%.2f)" : "%.2f", other->pps / 1e6,
                 twinhop->pps / other->pps);
    printf("%16s", cell);
}

static void print_variants(const struct options *options, const char *name,
                           const struct result *row)
{
    const struct result *vaes = &row[ENGINE_VAES];
    const struct result *memif = &row[ENGINE_MEMIF];
    if (row[ENGINE_IPSEC_MB].pps > 0)
        printf("%s runs %.2f times as fast on %s as on ipsec-mb.\n", name,
               row->pps / row[ENGINE_IPSEC_MB].pps,
               options->crypto ? options->crypto : "the default");
    if (vaes->pps > 0 && row[ENGINE_FLOOR].pps > 0)
        printf("%s on vaes: %.2f, which is %.2f of the floor.\n", name, vaes->pps / 1e6,
               vaes->pps / row[ENGINE_FLOOR].pps);
    else if (vaes->pps > 0)
        printf("%s on vaes: %.2f.\n", name, vaes->pps / 1e6);
    if (row[ENGINE_2_WORKERS].pps > 0)
        printf("%s on each of 2 workers: %.2f, which is %.2f of one alone.\n", name,
               row[ENGINE_2_WORKERS].pps / 1e6, row[ENGINE_2_WORKERS].pps / row->pps);
    if (memif->pps > 0)
        printf("%s by twinhopd over memif: %.2f (%.1f Gbit/s), which is %.2f of in memory.\n"
               "  Loss %.3f%%, delay p50 %.0f us and p99 %.0f us.%s\n",
               name, memif->pps / 1e6, memif->gbps, memif->pps / row->pps, 100 * memif->loss,
               memif->p50_us, memif->p99_us,
               memif->generator_limited ? " The generator was the limit." : "");
}

void print_table(const struct options *options, const workload_results *results)
{
    printf(
        "\nMillions of packets sent a second on one core, and (twinhop as a multiple of that)\n\n");
    printf("%-17s%8s%8s%16s%16s%16s%16s\n", "workload", "twinhop", "Gbit/s", "software sums",
           "floor", "libsrtp", "libsrtp-udp");
    bool is_unfair = false;
    for (unsigned i = 0; i < options->count; i++) {
        const struct result *row = results[i];
        printf("%-17s%8.2f%8.1f", options->chosen[i].name, row->pps / 1e6, row->gbps);
        for (unsigned kind = ENGINE_TWINHOP + 1; kind <= ENGINE_LIBSRTP_UDP; kind++) {
            bool is_slow = kind >= ENGINE_LIBSRTP && reference_is_on_nss();
            is_unfair |= is_slow && row[kind].pps > 0;
            print_cell(row, &row[kind], !is_slow);
        }
        putchar('\n');
    }
    putchar('\n');
    if (is_unfair)
        puts("This libsrtp is built on NSS, which slows down with every key, so it is no fair\n"
             "baseline. To compare, put a build on OpenSSL in LD_LIBRARY_PATH.");
    for (unsigned i = 0; i < options->count; i++)
        print_variants(options, options->chosen[i].name, results[i]);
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
            printf("%s\n  {\"workload\": \"%s\", \"engine\": \"%s\", \"pps\": %.0f, \"gbps\": %.3f",
                   separator, options->chosen[i].name, engine_names[kind], result->pps,
                   result->gbps);
            if (kind == ENGINE_MEMIF)
                printf(", \"loss\": %.6f, \"p50_us\": %.1f, \"p99_us\": %.1f, "
                       "\"generator_limited\": %s",
                       result->loss, result->p50_us, result->p99_us,
                       result->generator_limited ? "true" : "false");
            putchar('}');
            separator = ",";
        }
    }
    puts("\n]");
}
