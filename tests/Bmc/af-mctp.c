/*
 * A preload library that gives a program Linux's AF_MCTP sockets on a kernel without them. Messages go to the Unix
 * socket named by MCTP_SOCKET, and libmctp does all packetising and framing. It serves one socket at a time.
 * It uses libmctp's serial binding, or with -DSMBUS its I2C one.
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
#ifdef SMBUS
#include <libmctp-i2c.h>
#include <libmctp-sizes.h>
#else
#include <libmctp-serial.h>
#endif

enum { OWN_EID = 0x20, MAX_MESSAGE = 8192 };

static int link_fd = -1;
static struct mctp *mctp;
static uint8_t tag;
static struct {
	uint8_t source, bytes[MAX_MESSAGE];
	size_t length;
} response;

#ifdef SMBUS
enum { OWN_ADDRESS = 0x10, DRIVE_ADDRESS = 0x1D, DRIVE_EID = 8, COUNT_AT = 2, AROUND_COUNTED = 4 };

static struct mctp_binding_i2c *i2c;

/* libmctp leaves the PEC to the bus's driver. */
static uint8_t
pec(const uint8_t *bytes, size_t length)
{
	uint8_t crc = 0;
	while (length--) {
		crc ^= *bytes++;
		for (int bit = 0; bit < 8; bit++) {
			crc = crc << 1 ^ (crc & 0x80 ? 7 : 0);
		}
	}
	return crc;
}

static int
block_write(const void *bytes, size_t length, void *unused)
{
	uint8_t check = pec(bytes, length);
	return write(link_fd, bytes, length) == length && write(link_fd, &check, 1) == 1 ? 0 : -EIO;
}

static void
bind_link(void)
{
	i2c = malloc(MCTP_SIZEOF_BINDING_I2C);
	mctp_i2c_setup(i2c, OWN_ADDRESS, block_write, NULL);
	mctp_register_bus(mctp, mctp_binding_i2c_core(i2c), OWN_EID);
	mctp_i2c_set_neighbour(i2c, DRIVE_EID, DRIVE_ADDRESS);
}

static void
take(uint8_t next)
{
	static uint8_t frame[UINT8_MAX + AROUND_COUNTED];
	static size_t length;

	frame[length++] = next;
	if (length > COUNT_AT && length == frame[COUNT_AT] + AROUND_COUNTED) {
		if (pec(frame, length) == 0) {
			mctp_i2c_rx(i2c, frame, length - 1);
		}
		length = 0;
	}
}
#else
static struct mctp_binding_serial *serial;

static void
bind_link(void)
{
	serial = mctp_serial_init();
	mctp_serial_open_fd(serial, link_fd);
	mctp_register_bus(mctp, mctp_binding_serial_core(serial), OWN_EID);
}

static void
take(uint8_t next)
{
	mctp_serial_rx(serial, &next, 1);
}
#endif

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

	link_fd = fd;
	mctp = mctp_init();
	bind_link();
	mctp_set_rx_all(mctp, keep_response, NULL);
	return fd;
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
		take(next);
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
