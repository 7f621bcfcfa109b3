/* echo ADDRESS REQUEST_BYTES REPLY_BYTES COUNT prints the seconds of one round trip. Both ends are held on one core. */
#define _GNU_SOURCE
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>
#include <zmq.h>

static double now_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

int main(int count, char **words)
{
    static char buffer[65536];
    if (count != 5) return 2;
    int request = atoi(words[2]), reply = atoi(words[3]), trips = atoi(words[4]), is_asker;
    cpu_set_t core;
    CPU_ZERO(&core);
    CPU_SET(sched_getcpu(), &core);
    sched_setaffinity(0, sizeof core, &core);

    is_asker = fork() != 0;
    void *context = zmq_ctx_new(), *socket = zmq_socket(context, ZMQ_PAIR);
    if ((is_asker ? zmq_bind : zmq_connect)(socket, words[1])) return 2;
    double began_s = 0.0;
    for (int trip = 0; trip <= trips; trip++) {
        if (trip == 1) began_s = now_s(); /* the first waits for the connection */
        if (is_asker) zmq_send(socket, buffer, request, 0);
        zmq_recv(socket, buffer, sizeof buffer, 0);
        if (!is_asker) zmq_send(socket, buffer, reply, 0);
    }
    if (is_asker) printf("%g\n", (now_s() - began_s) / trips), wait(NULL);
    zmq_close(socket);
    return zmq_ctx_term(context);
}
