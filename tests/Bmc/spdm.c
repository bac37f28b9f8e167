/*
 * Attests the drive with libspdm's requester, which checks the chain, keeps its own transcripts and verifies each signature.
 *
 *   spdm [DIGEST]    DIGEST is the SHA-384, in hexadecimal, that the firmware's measurement must have.
 *
 * Built with VALIDATOR, it runs DMTF's SPDM-Responder-Validator instead, which writes test.log.
 */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include <linux/mctp.h>

#include <library/spdm_requester_lib.h>
#include <library/spdm_transport_mctp_lib.h>
#ifdef VALIDATOR
#include <library/spdm_responder_conformance_test_lib.h>
#endif
#include <openssl/sha.h>

#include "check.h"

enum { MESSAGE = 4096, BUFFER = MESSAGE + LIBSPDM_MCTP_TRANSPORT_HEADER_SIZE + LIBSPDM_MCTP_TRANSPORT_TAIL_SIZE };
enum { SIGNED = SPDM_GET_MEASUREMENTS_REQUEST_ATTRIBUTES_GENERATE_SIGNATURE, ALL = 0xFF, HASH = SHA384_DIGEST_LENGTH };

static int link_fd;
static void *spdm;
static bool corrupts_signatures;
static uint8_t buffer[BUFFER], record[MESSAGE], blocks;
static uint32_t record_length;

static libspdm_return_t
send_message(void *context, size_t size, const void *message, uint64_t timeout)
{
	struct sockaddr_mctp to = { .smctp_family = AF_MCTP, .smctp_addr.s_addr = DRIVE_EID, .smctp_type = *(uint8_t *)message, .smctp_tag = MCTP_TAG_OWNER };
	struct iovec body = { (uint8_t *)message + 1, size - 1 };
	struct msghdr header = { .msg_name = &to, .msg_namelen = sizeof(to), .msg_iov = &body, .msg_iovlen = 1 };
	return sendmsg(link_fd, &header, 0) < 0 ? LIBSPDM_STATUS_SEND_FAIL : LIBSPDM_STATUS_SUCCESS;
}

static libspdm_return_t
receive_message(void *context, size_t *size, void **message, uint64_t timeout)
{
	uint8_t *bytes = *message;
	struct sockaddr_mctp from;
	struct iovec body = { bytes + 1, *size - 1 };
	ssize_t length = recvmsg(link_fd, &(struct msghdr){ .msg_name = &from, .msg_namelen = sizeof(from), .msg_iov = &body, .msg_iovlen = 1 }, 0);
	if (length <= 0) {
		return LIBSPDM_STATUS_RECEIVE_FAIL;
	}
	bytes[0] = from.smctp_type;
	bytes[length] ^= corrupts_signatures;
	*size = length + 1;
	return LIBSPDM_STATUS_SUCCESS;
}

static libspdm_return_t
acquire(void *context, void **message)
{
	*message = buffer;
	return LIBSPDM_STATUS_SUCCESS;
}

static void
release(void *context, const void *message)
{
}

#define SET(item, type, value) \
	libspdm_set_data(spdm, LIBSPDM_DATA_##item, &(libspdm_data_parameter_t){ LIBSPDM_DATA_LOCATION_LOCAL }, &(type){ value }, sizeof(type))

/* It offers every version that libspdm has, and sessions too, so the drive must choose. */
static void
create_requester(void)
{
	spdm = malloc(libspdm_get_context_size());
	libspdm_init_context(spdm);
	libspdm_register_device_io_func(spdm, send_message, receive_message);
	libspdm_register_transport_layer_func(spdm, MESSAGE, LIBSPDM_MCTP_TRANSPORT_HEADER_SIZE, LIBSPDM_MCTP_TRANSPORT_TAIL_SIZE,
					      libspdm_transport_mctp_encode_message, libspdm_transport_mctp_decode_message);
	libspdm_register_device_buffer_func(spdm, BUFFER, BUFFER, acquire, release, acquire, release);
	size_t scratch = libspdm_get_sizeof_required_scratch_buffer(spdm);
	libspdm_set_scratch_buffer(spdm, malloc(scratch), scratch);
	SET(CAPABILITY_FLAGS, uint32_t, SPDM_GET_CAPABILITIES_REQUEST_FLAGS_KEY_EX_CAP | SPDM_GET_CAPABILITIES_REQUEST_FLAGS_MAC_CAP);
	SET(MEASUREMENT_SPEC, uint8_t, SPDM_MEASUREMENT_SPECIFICATION_DMTF);
	SET(BASE_ASYM_ALGO, uint32_t, SPDM_ALGORITHMS_BASE_ASYM_ALGO_TPM_ALG_ECDSA_ECC_NIST_P256 | SPDM_ALGORITHMS_BASE_ASYM_ALGO_TPM_ALG_ECDSA_ECC_NIST_P384);
	SET(BASE_HASH_ALGO, uint32_t, SPDM_ALGORITHMS_BASE_HASH_ALGO_TPM_ALG_SHA_256 | SPDM_ALGORITHMS_BASE_HASH_ALGO_TPM_ALG_SHA_384);
	SET(DHE_NAME_GROUP, uint16_t, SPDM_ALGORITHMS_DHE_NAMED_GROUP_SECP_384_R1);
	SET(AEAD_CIPHER_SUITE, uint16_t, SPDM_ALGORITHMS_AEAD_CIPHER_SUITE_AES_256_GCM);
	SET(KEY_SCHEDULE, uint16_t, SPDM_ALGORITHMS_KEY_SCHEDULE_SPDM);
}

static libspdm_return_t
fetch_chain(void)
{
	static uint8_t digests[SPDM_MAX_SLOT_COUNT * HASH], chain[MESSAGE];
	uint8_t slots;
	size_t size = sizeof(chain);
	return libspdm_get_digest(spdm, NULL, &slots, digests) ?: libspdm_get_certificate(spdm, NULL, 0, &size, chain);
}

static libspdm_return_t
challenge(uint8_t summary_type, uint8_t *summary)
{
	return libspdm_challenge(spdm, NULL, 0, summary_type, summary, NULL);
}

static libspdm_return_t
measure(uint8_t attributes, uint8_t index)
{
	record_length = sizeof(record);
	return libspdm_get_measurement(spdm, NULL, attributes, index, 0, NULL, &blocks, &record_length, record);
}

int
main(int count, char **arguments)
{
	link_fd = socket(AF_MCTP, SOCK_DGRAM, 0);
	create_requester();
#ifdef VALIDATOR
	spdm_responder_conformance_test(spdm, NULL);
	return 0;
#endif
	uint8_t summary[HASH], expected[HASH];
	if (!check("version, capabilities and algorithms", link_fd >= 0 && !libspdm_init_connection(spdm, false))
	    || !check("the digest and the certificate chain", !fetch_chain())) {
		return 1;
	}

	check("a challenge", !challenge(0, NULL));
	check("a second challenge, with a summary", !challenge(ALL, summary));
	check("all measurements, signed", !measure(SIGNED, ALL) && blocks == 3);
	check("the summary is their hash", !memcmp(summary, SHA384(record, record_length, expected), HASH));
	check("a signature covers the unsigned measurements before it", !measure(0, 0) && blocks == 3 && !measure(0, 3) && !measure(0, 2) && !measure(SIGNED, 1));
	if (count > 1) {
		char digest[2 * HASH + 1];
		for (int at = 0; at < HASH; at++) {
			sprintf(digest + 2 * at, "%02x", record[sizeof(spdm_measurement_block_dmtf_t) + at]);
		}
		check("measurement 1 is the image's digest", !strcmp(digest, arguments[1]));
	}

	check("another request restarts their transcript", !measure(0, 1) && !fetch_chain() && !measure(SIGNED, 2));
	check("so does an error", !measure(0, 1) && measure(0, 9) == LIBSPDM_STATUS_ERROR_PEER && !measure(SIGNED, 2));
	check("a later challenge covers the chain fetched again", !challenge(0, NULL));
	check("measurements before the first challenge drop the chain from its transcript",
	      !libspdm_init_connection(spdm, false) && !fetch_chain() && !measure(SIGNED, ALL) && !challenge(1, summary));
	corrupts_signatures = true;
	check("libspdm refuses a signature with one bit changed", challenge(0, NULL) == LIBSPDM_STATUS_VERIF_FAIL);
	return failures != 0;
}
