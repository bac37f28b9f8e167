/*
 * A preload library that gives a program Linux's AF_MCTP sockets on a kernel without them. Messages go to the Unix
 * socket named by MCTP_SOCKET, and libmctp does all packetising and framing. It serves one socket at a time.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <unistd.h>

/* The kernel and libmctp both define these. */
#define mctp_eid_t kernel_eid_t
#include <linux/mctp.h>
#undef mctp_eid_t
#include <libmctp-serial.h>

enum { OWN_EID = 0x20, MAX_MESSAGE = 8192 };

static int link_fd = -1;
static struct mctp *mctp;
static struct mctp_binding_serial *serial;
static uint8_t tag;
static struct {
	uint8_t source, bytes[MAX_MESSAGE];
	size_t length;
} response;

static void
keep_response(uint8_t source, bool is_request, uint8_t its_tag, void *unused, void *message, size_t length)
{
	if (!is_request && its_tag == tag && length <= sizeof(response.bytes)) {
		memcpy(response.bytes, message, length);
		response.source = source;
		response.length = length;
	}
}

int
socket(int family, int type, int protocol)
{
	if (family != AF_MCTP) {
		return syscall(SYS_socket, family, type, protocol);
	}

	struct sockaddr_un drive = { .sun_family = AF_UNIX };
	strncpy(drive.sun_path, getenv("MCTP_SOCKET") ?: "", sizeof(drive.sun_path) - 1);
	int fd = syscall(SYS_socket, AF_UNIX, SOCK_STREAM, 0);
	if (fd < 0 || connect(fd, (struct sockaddr *)&drive, sizeof(drive)) != 0) {
		int cause = errno;
		close(fd);
		errno = cause;
		return -1;
	}

	mctp = mctp_init();
	serial = mctp_serial_init();
	mctp_serial_open_fd(serial, fd);
	mctp_register_bus(mctp, mctp_binding_serial_core(serial), OWN_EID);
	mctp_set_rx_all(mctp, keep_response, NULL);
	return link_fd = fd;
}

/* In both directions, the message's type travels in the address and not in the data. */
ssize_t
sendmsg(int fd, const struct msghdr *header, int flags)
{
	if (fd != link_fd) {
		return syscall(SYS_sendmsg, fd, header, flags);
	}

	const struct sockaddr_mctp *to = header->msg_name;
	uint8_t message[MAX_MESSAGE] = { to->smctp_type };
	size_t length = 1;
	for (struct iovec *part = header->msg_iov; part < header->msg_iov + header->msg_iovlen; part++) {
		if (part->iov_len > sizeof(message) - length) {
			errno = EMSGSIZE;
			return -1;
		}
		memcpy(message + length, part->iov_base, part->iov_len);
		length += part->iov_len;
	}

	tag = (tag + 1) & MCTP_TAG_MASK;
	errno = -mctp_message_tx(mctp, to->smctp_addr.s_addr, true, tag, message, length);
	return errno == 0 ? length - 1 : -1;
}

ssize_t
recvmsg(int fd, struct msghdr *header, int flags)
{
	if (fd != link_fd) {
		return syscall(SYS_recvmsg, fd, header, flags);
	}

	/* Byte by byte, so that a second message stays in the socket, where poll() sees it. */
	for (response.length = 0; response.length == 0;) {
		uint8_t next;
		ssize_t count = read(fd, &next, 1);
		if (count <= 0) {
			return count;
		}
		mctp_serial_rx(serial, &next, 1);
	}

	size_t at = 1;
	for (struct iovec *part = header->msg_iov; part < header->msg_iov + header->msg_iovlen; part++) {
		size_t count = response.length - at < part->iov_len ? response.length - at : part->iov_len;
		memcpy(part->iov_base, response.bytes + at, count);
		at += count;
	}

	if (header->msg_name != NULL) {
		*(struct sockaddr_mctp *)header->msg_name = (struct sockaddr_mctp){
			.smctp_family = AF_MCTP, .smctp_addr.s_addr = response.source, .smctp_type = response.bytes[0], .smctp_tag = tag,
		};
	}
	return at - 1;
}
