/* What a receiver hears: every transmitter through its link, another user of the band, and noise.
 *
 * Each transmitter keeps its latest packets, with their times, in a file that all processes map.
 * A receiver filters only those that overlap its own packet, so silence costs nothing. */
#include <fcntl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "board.h"

/* The gains at which a board passes samples as they are. ../../usrps.py has the first too. */
static const double UNITY_TRANSMIT_DB = 70, UNITY_RECEIVE_DB = 30;
/* A transmitter's IQ image against its signal, and its LO leakage against full scale. */
static const float IMAGE = 0.01f, LEAKAGE = 0.01f;
/* A B210's receive phase turns over between this gain and the one below. */
static const double PHASE_FLIP_DB = 34;

enum { RING_PACKETS = 1024, NOISE_SAMPLES = 1 << 18, DELAY_TAPS = 32, TURN_SAMPLES = 256 };
enum { MAX_TAPS = DELAY_TAPS + MAX_NUMBERS / 2 };

typedef struct {
    Stretch stretch;
    uint32_t samples[MAX_PACKET_SAMPLES];
} Packet;

typedef struct AirRing {
    atomic_llong written;
    Packet packets[RING_PACKETS];
} AirRing;

typedef struct {
    double complex taps[MAX_NUMBERS / 2];
    int count;
    double delay_samples;
    Board *from, *to;
} Link;

static AirRing *ring_of(Board *board, int radio) {
    AirRing **ring = &board->radios[radio].air;
    if (!*ring) {
        int file = open(bench_file(board, radio ? "air1" : "air0"), O_RDWR | O_CREAT, 0600);
        if (ftruncate(file, sizeof **ring))
            abort();
        *ring = mmap(NULL, sizeof **ring, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        close(file);
    }
    return *ring;
}

void radiate(Board *board, int radio, Stretch sent, const uint32_t *samples) {
    assert(sent.count <= MAX_PACKET_SAMPLES);
    AirRing *ring = ring_of(board, radio);
    Packet *packet = &ring->packets[ring->written % RING_PACKETS];
    packet->stretch = sent;
    packet->stretch.carrier_hz += truth(board, "offset_hz", 0);
    memcpy(packet->samples, samples, sent.count * sizeof *samples);
    ring->written++;
}

static double complex phasor(double cycles) { return cexp(2 * M_PI * I * fmod(cycles, 1)); }

static Link link_from(Board *board, int radio, Board *to) {
    double numbers[MAX_NUMBERS];
    Link link = {.count = truth_numbers(board, "taps", radio, numbers) / 2};
    link.from = board;
    link.to = to;
    for (int i = 0; i < link.count; i++)
        link.taps[i] = CMPLX(numbers[2 * i], numbers[2 * i + 1]);
    if (truth_numbers(board, "delay", radio, numbers))
        link.delay_samples = numbers[0];
    return link;
}

/* The link's taps, delayed by DELAY_TAPS / 2 - 1 + `fraction` with a windowed sinc. The first
 * tap's phase is left out, so that a link with no echoes has real taps and half the work. */
static int delayed_taps(const Link *link, double fraction, float complex taps[MAX_TAPS]) {
    memset(taps, 0, MAX_TAPS * sizeof *taps);
    double complex unturn = conj(link->taps[0]) / cabs(link->taps[0]);
    for (int i = 0; i < DELAY_TAPS; i++) {
        double t = i - (DELAY_TAPS / 2 - 1) - fraction, angle = 2 * M_PI * t / DELAY_TAPS;
        double sinc = t ? sin(M_PI * t) / (M_PI * t) : 1;
        double weight = sinc * (0.42 + 0.5 * cos(angle) + 0.08 * cos(2 * angle));
        for (int j = 0; j < link->count; j++)
            taps[i + j] += weight * link->taps[j] * unturn;
    }
    return DELAY_TAPS + link->count - 1;
}

/* Adds to y[from..to) the samples x, which begin at y[at], times one tap. */
static void add_tap(float complex *restrict y, int from, int to, const float complex *restrict x,
                    int at, int count, float complex tap) {
    const float negligible = 1e-6f;
    from = from > at ? from : at;
    to = to < at + count ? to : at + count;
    if (fabsf(cimagf(tap)) > negligible)
        for (int i = from; i < to; i++)
            y[i] += tap * x[i - at];
    else if (fabsf(crealf(tap)) > negligible)
        for (int i = from; i < to; i++)
            y[i] += crealf(tap) * x[i - at];
}

/* The transmitter's carrier against the receiver's. On one board their wander cancels. */
static double carrier_cycles(const Link *link, Stretch sent, Stretch heard, int sample) {
    double time_s = heard.start_s + sample / heard.rate_hz;
    double apart_s = time_error_s(link->from, time_s) - time_error_s(link->to, time_s);
    double offset_hz = sent.carrier_hz - heard.carrier_hz;
    return sent.phase_cycles + offset_hz * time_s + heard.carrier_hz * apart_s;
}

/* `position` is where the packet's first sample arrives, among the samples of `sum`. */
static void add_packet(const Packet *packet, const Link *link, double position, Stretch heard,
                       float complex *sum) {
    static float complex sent[MAX_PACKET_SAMPLES], filtered[MAX_PACKET_SAMPLES];
    Stretch from = packet->stretch;
    float complex taps[MAX_TAPS];
    int tap_count = delayed_taps(link, position - floor(position), taps);
    int at = floor(position) - (DELAY_TAPS / 2 - 1);
    int first = fmax(at, 0), end = fmin(at + from.count + tap_count - 1, heard.count);

    for (int i = 0; i < from.count; i++) {
        float complex sample = from_wire(packet->samples[i]);
        sent[i] = sample + IMAGE * conjf(sample) + LEAKAGE;
    }
    memset(filtered, 0, heard.count * sizeof *filtered);
    for (int i = 0; i < tap_count; i++)
        add_tap(filtered, first, end, sent, at + i, from.count, taps[i]);

    double complex level = pow(10, (from.gain_db - UNITY_TRANSMIT_DB) / 20);
    level *= link->taps[0] / cabs(link->taps[0]);
    for (int piece = first; piece < end; piece += TURN_SAMPLES) {
        double cycles = carrier_cycles(link, from, heard, piece);
        double turned = carrier_cycles(link, from, heard, piece + TURN_SAMPLES) - cycles;
        double complex gain = level * phasor(cycles), step = phasor(turned / TURN_SAMPLES);
        for (int i = piece; i < end && i < piece + TURN_SAMPLES; i++, gain *= step)
            sum[i] += (float complex)gain * filtered[i];
    }
}

static void add_transmitter(Board *board, int radio, Board *to, Stretch heard, float complex *sum) {
    AirRing *ring = ring_of(board, radio);
    long long written = ring->written;
    if (!written)
        return;
    Link link = link_from(board, radio, to);
    for (long long n = written - 1; link.count && n >= 0 && n > written - RING_PACKETS; n--) {
        const Packet *packet = &ring->packets[n % RING_PACKETS];
        Stretch sent = packet->stretch;
        double position = (sent.start_s - heard.start_s) * heard.rate_hz + link.delay_samples;
        if (position + sent.count + MAX_TAPS < 0)
            break;
        bool in_band = fabs(sent.carrier_hz - heard.carrier_hz) < heard.rate_hz / 2;
        if (in_band && position - DELAY_TAPS < heard.count)
            add_packet(packet, &link, position, heard, sum);
    }
}

/* A carrier that sweeps its width once a millisecond, and is on for a part of each period. */
static void add_other_user(Board *board, Stretch heard, float complex *sum) {
    enum { FREQUENCY_HZ, WIDTH_HZ, POWER, ON_S, PERIOD_S };
    const double sweep_s = 1e-3;
    double user[MAX_NUMBERS];
    if (!truth_numbers(board, "other_user", -1, user))
        return;
    double offset_hz = user[FREQUENCY_HZ] - heard.carrier_hz;
    for (int i = 0; i < heard.count && fabs(offset_hz) < heard.rate_hz / 2; i++) {
        double t = heard.start_s + i / heard.rate_hz, swept = fmod(t / sweep_s, 1) - 0.5;
        if (fmod(t, user[PERIOD_S]) < user[ON_S])
            sum[i] += sqrt(user[POWER]) *
                      phasor(offset_hz * t + user[WIDTH_HZ] * sweep_s * swept * swept / 2);
    }
}

/* Gaussian noise, from a random place in one table and turned by a random phase. */
static void fill_with_noise(double variance, int count, float complex *sum) {
    static float complex table[NOISE_SAMPLES];
    static unsigned short seed[3] = {1, 2, 3};
    if (!table[0])
        for (int i = 0; i < NOISE_SAMPLES; i++)
            table[i] = sqrt(-log(1 - erand48(seed))) * phasor(erand48(seed));
    const float complex *noise = table + nrand48(seed) % (NOISE_SAMPLES - count);
    float complex scale = sqrt(variance) * phasor(erand48(seed));
    for (int i = 0; i < count; i++)
        sum[i] = scale * noise[i];
}

static uint32_t to_16_bits(float value) {
    return (uint16_t)lrintf(32767 * (value > 1 ? 1 : value < -1 ? -1 : value));
}

void hear(Board *board, int radio, Stretch heard, uint32_t *samples) {
    static float complex sum[MAX_PACKET_SAMPLES];
    heard.carrier_hz += truth(board, "offset_hz", 0);
    fill_with_noise(truth(board, "noise_var", 0), heard.count, sum);
    add_other_user(board, heard, sum);
    if (radio == truth(board, "listens_on", 0))
        for (Board *other = boards; other < boards + board_count; other++)
            for (int port = 0; port < radio_count(other); port++)
                add_transmitter(other, port, board, heard, sum);
    float gain = pow(10, (heard.gain_db - UNITY_RECEIVE_DB) / 20);
    gain *= heard.gain_db < PHASE_FLIP_DB ? 1 : -1;
    for (int i = 0; i < heard.count; i++)
        samples[i] = to_16_bits(gain * crealf(sum[i])) << 16 | to_16_bits(gain * cimagf(sum[i]));
}
