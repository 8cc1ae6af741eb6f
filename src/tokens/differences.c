/* The list's rare steps, and its way to a description. */
#include "differences.h"

enum {
    FIXED_FIELDS = 10,
    MISSING_DIPLOID = 130,
    MOST_PLOIDY = 63,
    FIRST_SAMPLES = 32,
};

static const uint32_t PLOIDY_PATTERN = 0x02020202;

static uint32_t position_of(difference entry) { return (uint32_t)(entry >> 8); }

static uint8_t background_at(const differences *list, uint32_t position) {
    return position < list->values_start ? DIPLOID : pattern_at(list->pattern, position);
}

static uint8_t byte_at(const differences *list, uint32_t position) {
    const difference *entry = find_difference(list, position);
    int differs = entry < list->end && position_of(*entry) == position;
    return background_at(list, position) ^ (differs ? (uint8_t)*entry : 0);
}

/* The room has the directory, the list with its spare entries, and the description's arrays. */
enum { DIRECTORY_SIZE = (MOST_BUCKETS + BUCKETS_AT_ONCE) * sizeof(uint32_t) };

static size_t list_size(size_t most) { return (1 + most + GLANCE) * sizeof(difference); }

size_t bf_room_size(size_t most) {
    return DIRECTORY_SIZE + list_size(most) + (most + 1) * (4 + 4 + 1);
}

/* Matches within the area that starts now never look at the entries so far. */
static void restart_directory(differences *list) {
    list->n_buckets = list->area_start >> list->bucket_bits;
    list->n_indexed = (uint32_t)(list->end - list->first);
}

int bf_start_differences(differences *list, const bf_request *request, void *room) {
    uint64_t n = request->n_samples, total = request->source.inflated_size;
    uint32_t sample_size = total == FIXED_FIELDS + 3 * n   ? 2
                           : total == FIXED_FIELDS + 5 * n ? 4
                                                           : 0;
    if (!n || !sample_size || request->most_differences > BF_MOST_DIFFERENCES) return 0;
    uint32_t bucket_bits = 0;
    while (total >> bucket_bits >= least(request->source.size + 2, MOST_BUCKETS)) bucket_bits++;
    difference *first = (difference *)((uint8_t *)room + DIRECTORY_SIZE) + 1;
    first[-1] = 0;
    *list = (differences){
        .first = first,
        .end = first,
        .limit = first + request->most_differences,
        .budget = request->budget,
        .stop = (uint32_t)(FIXED_FIELDS + n),
        .pattern = PLOIDY_PATTERN,
        .directory = room,
        .bucket_bits = bucket_bits,
        .stage = IN_PLOIDY,
        .n_samples = (uint32_t)n,
        .sample_size = sample_size,
        .values_start = (uint32_t)(FIXED_FIELDS + n),
        .total = (uint32_t)total,
    };
    return 1;
}

static int is_block_taken(const differences *list) {
    uint8_t head[PLOIDY_START];
    for (uint32_t i = 0; i < PLOIDY_START; i++) head[i] = byte_at(list, i);
    uint64_t counts = low_bits(bytes_at((stream){head, sizeof head}, 0), 48);
    uint32_t flags = list->values_start - 2;
    if (counts != (list->n_samples | (uint64_t)2 << 32) || head[6] > DIPLOID || head[7] < DIPLOID ||
        head[7] > MOST_PLOIDY || byte_at(list, flags) > 1 ||
        byte_at(list, flags + 1) != 4 * list->sample_size)
        return 0;
    const difference *entry = find_difference(list, PLOIDY_START);
    for (; entry < list->end && position_of(*entry) < flags; entry++)
        if ((uint8_t)*entry != (DIPLOID ^ MISSING_DIPLOID)) return 0;
    return 1;
}

/* The majority among the first samples that are called, if they have one. Any base gives a right
 * description, and a poor one only makes it long. */
static uint32_t vote(const differences *list, const uint32_t *samples, uint32_t count) {
    uint32_t leader = 0, lead = 0;
    uint32_t ploidy = PLOIDY_START + list->first_called;
    const difference *missing = find_difference(list, ploidy);
    for (uint32_t i = 0; i < count; i++) {
        if (missing < list->end && position_of(*missing) == ploidy + i) {
            missing++;
            continue;
        }
        if (!lead) leader = samples[i];
        lead = samples[i] == leader ? lead + 1 : lead - 1;
    }
    return leader;
}

/* Chooses the base, and lists the first samples again as they differ from it. */
static int settle_base(differences *list) {
    uint32_t samples[FIRST_SAMPLES] = {0};
    uint32_t size = list->sample_size, start = list->values_start;
    uint32_t called = start + list->first_called * size;
    uint32_t count = (list->position - called) / size, log_size = size / 2;
    difference *values = (difference *)find_difference(list, start);
    /* The format has zeros for the values of missing samples. */
    if (values != find_difference(list, called)) return 0;
    for (const difference *entry = values; entry < list->end; entry++) {
        uint32_t offset = position_of(*entry) - called;
        samples[offset >> log_size] |= (uint32_t)(uint8_t)*entry << 8 * (offset & (size - 1));
    }
    list->base = vote(list, samples, count);
    uint32_t word = size == 2 ? list->base * 0x10001 : list->base, turn = 8 * (start & 3);
    list->pattern = turn ? word << turn | word >> (32 - turn) : word;
    list->out_of_step = word == (word & 255) * 0x01010101 ? 0
                        : word >> 16 == (word & 0xFFFF)   ? 1
                                                          : 3;
    list->stage = IN_VALUES;
    list->stop = list->total;
    list->end = values;
    list->position = start;
    restart_directory(list);
    while (list->position < called)
        if (!add_literal(list, 0)) return 0;
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t byte = 0; byte < size; byte++)
            if (!add_literal(list, (uint8_t)(samples[i] >> 8 * byte))) return 0;
    return 1;
}

/* At a stage's end, with more bytes to come. */
int bf_next_stage(differences *list) {
    if (list->position == list->total) return 0;
    if (list->stage == IN_FIRST_SAMPLES) return settle_base(list);
    if (!is_block_taken(list)) return 0;
    list->stage = IN_FIRST_SAMPLES;
    list->area_start = list->values_start;
    const difference *missing = find_difference(list, PLOIDY_START);
    while (list->first_called < list->n_samples &&
           position_of(*missing++) == PLOIDY_START + list->first_called)
        list->first_called++;
    list->stop +=
        (uint32_t)least(list->first_called + FIRST_SAMPLES, list->n_samples) * list->sample_size;
    list->pattern = 0;
    restart_directory(list);
    return 1;
}

/* A match between bytes of different backgrounds, within one stage. */
static int copy_stray(differences *list, uint32_t distance, uint32_t length) {
    if (!spend(list, SEARCH_COST + (int64_t)length * STRAY_BYTE_COST)) return 0;
    uint32_t source = list->position - distance;
    const difference *from = find_difference(list, source);
    for (uint32_t end = source + length; source < end; source++) {
        int differs = from < list->end && position_of(*from) == source;
        uint8_t byte = background_at(list, source) ^ (differs ? (uint8_t)*from : 0);
        from += differs;
        if (!add_literal(list, byte)) return 0;
    }
    return 1;
}

int bf_any_match(differences *list, uint32_t distance, uint64_t length) {
    if (distance > list->position) return 0;
    while (length) {
        if (list->position == list->stop && !bf_next_stage(list)) return 0;
        uint32_t source = list->position - distance;
        uint32_t part = (uint32_t)least(length, list->stop - list->position);
        int is_across = source < list->area_start;
        if (is_across) part = (uint32_t)least(part, list->area_start - source);
        if (!(is_across || distance & list->out_of_step ? copy_stray(list, distance, part)
                                                        : copy_in_step(list, distance, part)))
            return 0;
        length -= part;
    }
    return 1;
}

/* Adler-32 is 1 plus the sum of the bytes, and the length plus the sum of each byte times its
 * distance from the end. For the background both sums are arithmetic series. */
uint32_t bf_adler32(const differences *list) {
    const uint64_t total = list->total;
    int64_t sum = 1, weighted = (int64_t)total;
    for (uint32_t series = 0; series < 5; series++) {
        uint64_t first = series ? list->values_start + series - 1 : 0, step = series ? 4 : 1;
        uint64_t end = series ? total : list->values_start;
        if (first >= end) continue;
        uint64_t count = (end - first + step - 1) / step,
                 byte = background_at(list, (uint32_t)first);
        uint64_t distances = count * (total - first) - count * (count - 1) / 2 * step;
        sum += (int64_t)(byte * count);
        weighted += (int64_t)(byte * (distances % ADLER_MODULUS));
    }
    for (const difference *entry = list->first; entry < list->end; entry++) {
        uint8_t background = background_at(list, position_of(*entry));
        int64_t change = (background ^ (uint8_t)*entry) - background;
        sum += change;
        weighted += change * (int64_t)(total - position_of(*entry));
    }
    uint32_t high = (uint32_t)((weighted % ADLER_MODULUS + ADLER_MODULUS) % ADLER_MODULUS);
    return high << 16 | (uint32_t)(sum % ADLER_MODULUS);
}

/* Rewrites the differences of values, in place, as one word for each sample: its number in the
 * high half and its XOR with the base in the low half. Returns their end. */
static uint64_t *group_by_sample(const differences *list, difference *values) {
    uint32_t start = list->values_start, size = list->sample_size, log_size = size / 2;
    uint64_t *last = values - 1, word = UINT64_MAX;
    for (const difference *entry = values, *end = list->end; entry < end; entry++) {
        uint32_t offset = position_of(*entry) - start;
        uint64_t sample = offset >> log_size;
        uint64_t is_new = sample != word >> 32;
        word = (word & (is_new - 1)) | sample << 32 | (*entry & 255) << 8 * (offset & (size - 1));
        last += is_new;
        *last = word;
    }
    return last + 1;
}

INLINE void store_values(uint8_t *to, uint32_t values) {
    for (int byte = 0; byte < 4; byte++) to[byte] = (uint8_t)(values >> 8 * byte);
}

/* After the last token. It uses the list up. */
int bf_describe(differences *list, bf_description *out) {
    if (list->position != list->total || (list->stage != IN_VALUES && !settle_base(list))) return 0;
    const uint32_t flags = list->values_start - 2, base = list->base;
    const size_t most = (size_t)(list->limit - list->first), size = list->sample_size;
    uint32_t *samples = (uint32_t *)((uint8_t *)(list->first - 1) + list_size(most));
    uint8_t *values = (uint8_t *)(samples + most + 1), *ploidy = values + 4 * (most + 1);
    *out = (bf_description){byte_at(list, flags), byte_at(list, flags + 1),
                            byte_at(list, PLOIDY_START - 1), 0, 0, samples, values, ploidy};

    const difference *missing = find_difference(list, PLOIDY_START);
    difference *missing_end = (difference *)find_difference(list, flags);
    uint64_t *changed = (uint64_t *)find_difference(list, list->values_start);
    uint64_t *changed_end = group_by_sample(list, changed);
    out->n_missing = (size_t)(missing_end - missing);
    /* Both lists get an end mark. The phase flag is not 2, so its entry lies between them. */
    *missing_end = (difference)(PLOIDY_START + list->n_samples) << 8;
    *changed_end = (uint64_t)list->n_samples << 32;

    size_t count = 0;
    for (;; count++) {
        uint32_t absent = position_of(*missing) - PLOIDY_START, other = (uint32_t)(*changed >> 32);
        uint32_t sample = absent < other ? absent : other;
        if (sample == list->n_samples) break;
        samples[count] = sample;
        store_values(values + count * size, base ^ ((uint32_t)*changed & -(other == sample)));
        ploidy[count] = absent == sample ? MISSING_DIPLOID : DIPLOID;
        missing += absent == sample;
        changed += other == sample;
    }
    store_values(values + count * size, base);
    ploidy[count] = DIPLOID;
    out->count = count;
    return 1;
}
