// hop PORT MICROS: simulates network latency. Prints the port that it listens on, and relays traffic between there and
// PORT on loopback, delaying each direction by MICROS. Node's timers are too coarse for this.
#include <malloc.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#define SOCKETS 16384
#define PACKETS 65536
#define LARGEST (256 * 1024)

// A FIFO queue is enough, since every packet has the same delay. An empty packet marks a closed connection.
static struct { int64_t leaves; int socket; ssize_t size; char *bytes; } packets[PACKETS];
static unsigned arrived, left;
static int opposite[SOCKETS], watcher;

static int must(int result) {
  if (result >= 0) return result;
  perror("hop");
  exit(1);
}

static int64_t micros(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec * 1000000LL + time.tv_nsec / 1000;
}

static int watch(int socket) {
  struct epoll_event event = { .events = EPOLLIN, .data.fd = must(socket < SOCKETS ? socket : -1) };
  must(epoll_ctl(watcher, EPOLL_CTL_ADD, socket, &event));
  return socket;
}

static void join(int listener, struct sockaddr_in server) {
  int near = watch(accept(listener, NULL, NULL)), far = watch(socket(AF_INET, SOCK_STREAM, 0)), yes = 1;
  must(connect(far, (struct sockaddr *)&server, sizeof server));
  setsockopt(near, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
  setsockopt(far, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
  opposite[near] = far;
  opposite[far] = near;
}

static void collect(int socket, int delay) {
  char *bytes = malloc(LARGEST);
  must(arrived - left < PACKETS ? 0 : -1);
  ssize_t size = recv(socket, bytes, LARGEST, 0);
  if (size <= 0) epoll_ctl(watcher, EPOLL_CTL_DEL, socket, NULL);
  unsigned at = arrived++ % PACKETS;
  packets[at].leaves = micros() + delay;
  packets[at].socket = opposite[socket];
  packets[at].size = size;
  packets[at].bytes = realloc(bytes, size > 0 ? size : 1);
}

// Sends the packets that are due, and sets the timer for the next one.
static void deliver(int alarm) {
  static int64_t setFor;
  int64_t next = 0;
  for (; left != arrived; left++) {
    unsigned at = left % PACKETS;
    if (packets[at].leaves > micros()) {
      next = packets[at].leaves;
      break;
    }
    if (packets[at].size > 0) send(packets[at].socket, packets[at].bytes, packets[at].size, MSG_NOSIGNAL);
    else shutdown(packets[at].socket, SHUT_WR);
    free(packets[at].bytes);
  }
  struct itimerspec when = { .it_value = { next / 1000000, next % 1000000 * 1000 } };
  if (next != setFor) must(timerfd_settime(alarm, TFD_TIMER_ABSTIME, &when, NULL));
  setFor = next;
}

int main(int count, char **arguments) {
  if (count != 3) return 2;
  // Returning memory to the system after each burst would cost more than the relaying does.
  mallopt(M_MMAP_THRESHOLD, 2 * LARGEST);
  mallopt(M_TRIM_THRESHOLD, 1 << 30);
  struct sockaddr_in own = { .sin_family = AF_INET, .sin_addr.s_addr = htonl(INADDR_LOOPBACK) }, server = own;
  socklen_t length = sizeof own;
  server.sin_port = htons(atoi(arguments[1]));
  watcher = must(epoll_create1(0));
  int listener = must(socket(AF_INET, SOCK_STREAM, 0)), alarm = watch(timerfd_create(CLOCK_MONOTONIC, 0));
  must(bind(listener, (struct sockaddr *)&own, length));
  must(listen(listener, 1024));
  must(getsockname(watch(listener), (struct sockaddr *)&own, &length));
  printf("%d\n", ntohs(own.sin_port));
  fflush(stdout);
  for (struct epoll_event events[256];; deliver(alarm)) {
    for (int i = 0, ready = epoll_wait(watcher, events, 256, -1); i < ready; i++) {
      int socket = events[i].data.fd;
      if (socket == listener) join(listener, server);
      else if (socket != alarm) collect(socket, atoi(arguments[2]));
    }
  }
}
