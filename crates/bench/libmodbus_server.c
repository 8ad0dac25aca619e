// The benchmark's baseline: libmodbus over an array, and nothing else. It prints its port, and
// serves with one `select` loop, or with a thread for each client if its argument is `threads`.
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

static modbus_mapping_t *registers;

static bool answer(modbus_t *context, int client) {
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    modbus_set_socket(context, client);
    int length = modbus_receive(context, request);
    if (length > 0 && modbus_reply(context, request, length, registers) > 0) return true;
    close(client);
    return false;
}

static void *serve_one(void *client) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    while (answer(context, (int)(intptr_t)client)) {}
    modbus_free(context);
    return NULL;
}

static void serve_with_threads(int listener) {
    pthread_t thread;
    for (intptr_t client; (client = accept(listener, NULL, NULL)) >= 0;) {
        if (pthread_create(&thread, NULL, serve_one, (void *)client) != 0) return;
        pthread_detach(thread);
    }
}

static void serve_with_select(modbus_t *context, int listener) {
    fd_set open, ready;
    FD_ZERO(&open);
    FD_SET(listener, &open);
    for (int highest = listener; ready = open, select(highest + 1, &ready, NULL, NULL, NULL) > 0;) {
        for (int client = listener + 1; client <= highest; client++) {
            if (FD_ISSET(client, &ready) && !answer(context, client)) FD_CLR(client, &open);
        }
        int accepted = FD_ISSET(listener, &ready) ? accept(listener, NULL, NULL) : -1;
        if (accepted >= 0) FD_SET(accepted, &open);
        if (accepted > highest) highest = accepted;
    }
}

int main(int count, char **arguments) {
    modbus_t *context = modbus_new_tcp("127.0.0.1", 0);
    registers = modbus_mapping_new(0, 0, 100, 0);
    int listener = modbus_tcp_listen(context, 16);
    struct sockaddr_in address;
    socklen_t size = sizeof address;
    if (listener < 0 || getsockname(listener, (struct sockaddr *)&address, &size) != 0) {
        perror("cannot listen");
        return 1;
    }
    printf("%d\n", ntohs(address.sin_port));
    fflush(stdout);
    if (count > 1 && strcmp(arguments[1], "threads") == 0) {
        serve_with_threads(listener);
    } else {
        serve_with_select(context, listener);
    }
    return 1;
}
