/* One caller on libmemcached: libmemcached HOST PORT WORK MILLIS prints thousands of calls a second, and µs of CPU a call. */
#include <libmemcached/memcached.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { COUNT = 1000, SIZE = 100 };
static char names[COUNT][32], values[COUNT][SIZE];
static const char *keys[COUNT];
static size_t lengths[COUNT];

static double millis(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1e3 + now.tv_nsec / 1e6;
}

static void check(int right) {
  if (!right) exit(1);
}

static void get(memcached_st *client, long n) {
  size_t size;
  uint32_t flags;
  memcached_return_t code;
  char *value = memcached_get(client, keys[n % COUNT], lengths[n % COUNT], &size, &flags, &code);
  check(value && size == SIZE && !memcmp(value, values[n % COUNT], SIZE));
  free(value);
}

static void set(memcached_st *client, long n) {
  check(memcached_success(memcached_set(client, keys[n % COUNT], lengths[n % COUNT], values[n % COUNT], SIZE, 0, 0)));
}

static void get_many(memcached_st *client, long n) {
  int first = n % 10 * 100, at = first;
  memcached_return_t code;
  memcached_result_st result;
  memcached_result_create(client, &result);
  check(memcached_success(memcached_mget(client, keys + first, lengths + first, 100)));
  while (memcached_fetch_result(client, &result, &code)) check(!memcmp(memcached_result_value(&result), values[at++], SIZE));
  check(at == first + 100);
  memcached_result_free(&result);
}

int main(int count, char **args) {
  check(count == 5);
  for (int i = 0; i < COUNT; i++) {
    lengths[i] = sprintf(names[i], "bench:key:%d", i);
    keys[i] = names[i];
    memcpy(memset(values[i], '.', SIZE), names[i], lengths[i]);
  }
  int quiet = !strcmp(args[3], "quietSet");
  void (*call)(memcached_st *, long) = !strcmp(args[3], "get") ? get : !strcmp(args[3], "getMany") ? get_many : set;
  memcached_st *client = memcached_create(NULL);
  memcached_behavior_set(client, MEMCACHED_BEHAVIOR_TCP_NODELAY, 1);
  memcached_behavior_set(client, MEMCACHED_BEHAVIOR_NOREPLY, quiet);
  memcached_behavior_set(client, MEMCACHED_BEHAVIOR_BUFFER_REQUESTS, quiet);
  memcached_server_add(client, args[1], atoi(args[2]));

  double length = atof(args[4]), start = millis(CLOCK_MONOTONIC);
  long calls = 0;
  while (millis(CLOCK_MONOTONIC) - start < length / 2) call(client, calls++);
  double cpu = millis(CLOCK_PROCESS_CPUTIME_ID);
  start = millis(CLOCK_MONOTONIC);
  for (calls = 0; millis(CLOCK_MONOTONIC) - start < length; calls++) call(client, calls);
  /* The turn lasts until the server has read the quiet writes. */
  if (quiet) memcached_flush_buffers(client), get(client, 0);
  printf("%f %f\n", calls / (millis(CLOCK_MONOTONIC) - start), 1e3 * (millis(CLOCK_PROCESS_CPUTIME_ID) - cpu) / calls);
  return 0;
}
